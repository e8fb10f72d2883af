"""Track fiducial-marked rigid targets with dual quaternion unscented Kalman filters.

The names below are imported on first use, so that a command starts, and can be stopped, before
NumPy and OpenCV have loaded. docs/library.md lists the whole public surface.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Camera": "sensors.cameras.camera",
    "DualQuaternionUKF": "estimation.ukf",
    "Estimate": "tracking.estimate",
    "InputError": "errors",
    "Marker": "vision.markers.marker",
    "Odometry": "sensors.odometry.message",
    "PnpTracker": "tracking.baseline",
    "Points": "tracking.points",
    "Settings": "tracking.settings",
    "Status": "tracking.estimate",
    "Target": "vision.markers.targets",
    "Targets": "vision.markers.targets",
    "Tracker": "tracking.tracker",
    "Unlisted": "vision.markers.targets",
    "read_calibration": "files.config.calibration",
    "read_targets": "files.config.targets",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
