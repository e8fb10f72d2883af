"""The dq-ukf command."""
