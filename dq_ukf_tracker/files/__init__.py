"""Bags, videos, tables, and calibration, target and parameter files."""
