"""What a wheeled base believes of its own motion."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from .trajectories import Motion, Trajectory

_STEP_S = 0.005  # resolves any bump that a robot's mass lets through
_UP = np.array([0.0, 0, 1])


def wheel_odometry(
    base: Trajectory, duration: float, scale: float, turn_scale: float
) -> Trajectory:
    """Dead reckoning on a level floor, blind to height, roll and pitch.

    It starts at the true place, and takes distances `scale` times and turns `turn_scale` times.
    """
    times = np.linspace(0, duration, max(round(duration / _STEP_S), 1) + 1)
    true = base(times)
    forward = dq.rotation_matrix(true.pose)[:, :, 0]
    heading = np.unwrap(np.arctan2(forward[:, 1], forward[:, 0]))
    drift = (turn_scale - 1) * (heading - heading[0])
    velocities = scale * quaternion.rotate(_about_vertical(drift), true.velocity) * (1 - _UP)
    yaw, travel = CubicSpline(times, heading + drift), CubicSpline(times, velocities)
    path, start = travel.antiderivative(), true.position[0] * (1 - _UP)

    def believed(t: float | Array) -> Motion:
        return Motion(
            start + path(t), _about_vertical(yaw(t)), travel(t), yaw(t, 1)[..., None] * _UP
        )

    return believed


def _about_vertical(angle: Array) -> Array:
    return quaternion.quaternion_from_rotation_vector(angle[..., None] * _UP)
