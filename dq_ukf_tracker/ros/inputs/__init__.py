"""What a tracker node hears."""
