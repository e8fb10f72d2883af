"""The camera's own motion: odometry, the transform tree, the mount and the clock."""
