"""The report of `dq-ukf calibrate`."""
