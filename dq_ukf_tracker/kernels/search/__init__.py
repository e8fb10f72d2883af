"""The search of an image for dark outlines and their codes."""
