"""Sheets of markers at true size."""
