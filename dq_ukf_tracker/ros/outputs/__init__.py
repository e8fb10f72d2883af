"""What a tracker node publishes."""
