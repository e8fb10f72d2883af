"""Camera models and their calibrations."""
