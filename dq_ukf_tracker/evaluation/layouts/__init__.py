"""`dq-ukf observability`: what error to expect of a marker layout."""
