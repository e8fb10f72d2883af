"""The fit of one marker's pattern to the pixels."""
