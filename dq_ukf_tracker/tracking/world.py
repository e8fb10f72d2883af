"""From the camera's point of view to the odometry frame's."""

from __future__ import annotations

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, symmetric
from ..estimation.state import POSE, POSITION, ROTATION, TWIST
from ..sensors.camera_motion import CameraState
from .estimate import Estimate, WorldEstimate

_STILL_VARIANCE = 1e-10  # keeps a covariance positive definite, (m/s)^2 and (rad/s)^2


def camera_lever(position: Array) -> Array:
    """The matrix (..., 6, 6) from the camera's twist to that of a point carried along with it."""
    lever = np.zeros((*position.shape[:-1], 6, 6)) + np.eye(6)
    lever[..., :3, 3:] = -quaternion.skew(position)
    return lever


def estimate_in_world(estimate: Estimate, camera: CameraState) -> WorldEstimate | None:
    if camera.world_from_path is None:
        return None
    lever = camera_lever(estimate.position)
    twist = np.concatenate([estimate.velocity, estimate.spin]) + lever @ camera.twist
    if estimate.target.motion == "static" and estimate.own_twist_covariance is not None:
        # Whatever a static target seems to do is the odometry's error.
        twist, twist_covariance = np.zeros(6), _STILL_VARIANCE * np.eye(6)
    elif estimate.own_twist_covariance is None:
        jacobian = np.eye(12)[TWIST]
        jacobian[:3, POSITION] = quaternion.skew(camera.twist[3:])  # the camera carries the point
        twist_covariance = jacobian @ estimate.covariance @ jacobian.T
        twist_covariance += lever @ camera.twist_covariance @ lever.T
    else:
        twist_covariance = estimate.own_twist_covariance
    # An error in the target's orientation also turns the axes that its twist is given in.
    turning = quaternion.skew(twist.reshape(2, 3)).reshape(6, 3)
    twist_covariance = (
        twist_covariance + turning @ estimate.covariance[ROTATION, ROTATION] @ turning.T
    )
    world_from_camera = dq.multiply(camera.world_from_path, camera.path_from_camera)
    pose = dq.multiply(world_from_camera, dq.pose(estimate.orientation, estimate.position))
    to_world = np.kron(np.eye(2), dq.rotation_matrix(world_from_camera))
    to_target = np.kron(np.eye(2), quaternion.matrix_from_quaternion(estimate.orientation).T)
    velocity, spin = (to_target @ twist).reshape(2, 3)
    return WorldEstimate(
        camera.world_frame_id,
        dq.translation(pose),
        dq.real(pose),
        symmetric(to_world @ estimate.covariance[POSE, POSE] @ to_world.T),
        velocity,
        spin,
        symmetric(to_target @ twist_covariance @ to_target.T),
    )
