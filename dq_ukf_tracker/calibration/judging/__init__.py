"""How good a fit is, and what it does not know."""
