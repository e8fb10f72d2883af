"""One filter's predict and update."""
