"""Choosing the views of a recording, and measuring them."""
