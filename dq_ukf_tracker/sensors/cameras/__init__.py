"""A camera's lens, its calibration, and its repeated images."""
