"""From an observation to the poses that it alone could mean."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...estimation import measurements
from ...sensors.cameras.camera import Camera
from ...sensors.observation import Observation
from .pnp import candidate_poses


def whole_groups(observation: Observation) -> Array:
    """A mask without the markers that were measured in part: those lean on the prediction."""
    return observation.whitening.any(axis=-1).all(axis=-1) | (observation.points.shape[1] == 1)


def correspondences(observation: Observation, camera: Camera | None) -> tuple[Array, Array, bool]:
    """Whole groups' points (n, 3), their positions or bearings, and whether it is positions."""
    whole = whole_groups(observation)
    points = observation.points[whole].reshape(-1, 3)
    readings = observation.readings[whole].reshape(-1, observation.readings.shape[-1])
    if observation.sensor is measurements.image_plane:
        readings = measurements.bearings(np.column_stack([readings, np.ones(len(readings))]))
    elif camera is not None and readings.shape[1] == 2:
        readings = camera.bearings(readings)
    return points, readings, observation.sensor is measurements.positions


def guess_poses(observation: Observation, camera: Camera | None) -> list[Array]:
    return candidate_poses(*correspondences(observation, camera))
