"""`dq-ukf evaluate`: tracks against truth, as one page."""
