"""Track fiducial-marked rigid targets with dual quaternion unscented Kalman filters."""
