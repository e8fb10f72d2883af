"""The batch fit of lens, marker layout, mount and rig."""
