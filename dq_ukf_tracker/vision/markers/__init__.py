"""Marker families, their artwork, and the targets that carry them."""
