"""The batch fit of lens, marker layout and mount."""
