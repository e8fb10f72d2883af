"""What carries the robot from image to image: a module for each model, behind `MotionModel`."""
