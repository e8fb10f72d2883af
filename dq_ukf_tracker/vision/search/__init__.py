"""Finding markers in an image, and deciding which print is which."""
