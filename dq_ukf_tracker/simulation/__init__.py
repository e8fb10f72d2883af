"""Scenarios with exact truth, and the renderer."""
