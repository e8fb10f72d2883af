"""From an observation to the poses that it alone could mean."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..estimation import measurements
from ..filtering.observation import Observation
from ..vision.cameras.camera import Camera
from ..vision.measurement.pnp import candidate_poses


def correspondences(observation: Observation, camera: Camera | None) -> tuple[Array, Array, bool]:
    """Points (n, 3), their positions or bearings, and whether it is positions.

    Markers that were measured only in part are left out: their corners lean on the prediction.
    """
    measured = observation.whitening.any(axis=-1)
    whole = measured.all(axis=-1) | (observation.points.shape[1] == 1)
    points = observation.points[whole].reshape(-1, 3)
    readings = observation.readings[whole].reshape(-1, observation.readings.shape[-1])
    if observation.sensor is measurements.image_plane:
        readings = measurements.bearings(np.column_stack([readings, np.ones(len(readings))]))
    elif camera is not None and readings.shape[1] == 2:
        readings = camera.bearings(readings)
    return points, readings, observation.sensor is measurements.positions


def guess_poses(observation: Observation, camera: Camera | None) -> list[Array]:
    return candidate_poses(*correspondences(observation, camera))
