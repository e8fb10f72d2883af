"""The corner model in NumPy, with its Jacobians: what a camera reads of a rigid body's points.

The robot's filter, the checks of a layout and the calibration all use this one. The targets'
filters have the same model in `kernels.filter.readings`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.jacobians import point_jacobian
from ..arrays import Array, transpose
from ..estimation.measurements import Sensor

_STEP_M = 1e-6  # of the forward differences through a lens
_STEPS = _STEP_M * np.vstack([np.zeros(3), np.eye(3)])


class Projection(NamedTuple):
    """Of points (..., n, 3), each read in d numbers."""

    readings: Array  # (..., n, d)
    H_point: Array  # (..., n, d, 3) by each point, in the frame that the points were given in

    def H_screw(self, levers: Array) -> Array:
        """(..., n, d, 6) by a screw of the points, about a pivot that they lie `levers` from."""
        return self.H_point @ point_jacobian(levers)


def project(sensor: Sensor, points: Array, camera_from_frame: Array | None = None) -> Projection:
    """z = sensor(camera_from_frame points), for points (..., n, 3) and dual poses (..., 8)."""
    if camera_from_frame is not None:
        axes = dq.rotation_matrix(camera_from_frame)
        points = points @ transpose(axes) + dq.translation(camera_from_frame)[..., None, :]
    seen = sensor(points[..., None, :] + _STEPS)
    H_point = transpose(seen[..., 1:, :] - seen[..., :1, :]) / _STEP_M
    if camera_from_frame is not None:
        H_point = H_point @ axes[..., None, :, :]
    return Projection(seen[..., 0, :], H_point)
