"""What a tracker node says of itself, on /diagnostics and in the log."""
