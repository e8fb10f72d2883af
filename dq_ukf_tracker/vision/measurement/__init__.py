"""From a marker's rough place to fine corners, and from corners to a pose."""
