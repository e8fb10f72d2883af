"""What users write: targets, calibrations, parameters and scenarios."""
