"""What odometry and an arm's poses add: the mount, and markers that are never seen together."""
