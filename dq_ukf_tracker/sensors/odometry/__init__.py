"""Odometry as robots publish it, made into a smooth path with a known noise."""
