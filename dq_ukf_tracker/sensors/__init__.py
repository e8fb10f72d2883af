"""What the sensors say: lenses, corners, odometry, clocks and the frame tree."""
