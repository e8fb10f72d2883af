"""The DQ-UKF and what is built on it. Nothing here knows of images or files."""
