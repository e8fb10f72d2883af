"""Quaternions and dual quaternions: functions on arrays with any leading batch shape."""
