"""Targets, camera motion and the trackers that both the nodes and the command line run."""
