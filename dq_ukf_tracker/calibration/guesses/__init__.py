"""First guesses, from which the adjustment starts."""
