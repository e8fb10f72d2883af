"""The bundle adjustment and its models."""
