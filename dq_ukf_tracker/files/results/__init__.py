"""What we write: track files and simulated bags."""
