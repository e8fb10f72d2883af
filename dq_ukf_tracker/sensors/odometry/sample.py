"""One sample of odometry, checked, and in plain floats."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...kernels.aliases import ZEROS, Pose, Six
from ...kernels.displacements import pose_from_dual
from .message import Odometry

_LARGEST = 1e12  # m or m/s; the squares of more would overflow further on
_UNIT_TOLERANCE = 1e-3  # messages round a quaternion to single precision, and files to less


class Sample(NamedTuple):
    t: float
    pose: Pose | None
    twist: Six | None
    stated_variance: Six  # of the twist; zeros if there is none
    source: Odometry  # with arrays of its own, since the caller may reuse its buffers


def checked(odometry: Odometry) -> Sample:
    t, covariance = odometry.t, odometry.twist_covariance
    if odometry.pose is None and odometry.twist is None:
        raise InputError("the odometry has neither a pose nor a twist")
    dual, pose = _copied("pose", odometry.pose, 8)
    velocities, twist = _copied("twist", odometry.twist, 6)
    if not math.isfinite(t):
        raise InputError("the odometry's stamp is not finite")
    if pose and abs(math.hypot(*pose[:4]) - 1) > _UNIT_TOLERANCE:
        raise InputError("the odometry's orientation is not a unit quaternion")
    variance = ZEROS
    if covariance is not None:
        covariance = np.array(covariance, float)
        if covariance.shape != (6, 6):
            raise InputError(f"the odometry's covariance has shape {covariance.shape}, not (6, 6)")
        variance = covariance.diagonal().tolist()
    source = Odometry(t, dual, velocities, covariance, odometry.frame_id, odometry.child_frame_id)
    return Sample(t, pose_from_dual(pose) if pose else None, twist, variance, source)


def _copied(name: str, values: Any, size: int) -> tuple[Array | None, list[float] | None]:
    if values is None:
        return None, None
    array = np.array(values, float)
    numbers = array.tolist()
    if array.shape != (size,) or not math.hypot(*numbers) < _LARGEST:
        raise InputError(f"the odometry's {name} is not {size} finite numbers")
    return array, numbers
