"""The camera and the motion that the benchmarks share."""

from __future__ import annotations

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from dq_ukf_tracker import Camera
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.estimation.state import lift_pose

_FACING = np.array([0.0, 1, 0, 0])  # upright and towards the camera


def one_thread() -> None:
    cv2.setNumThreads(1)
    threadpool_limits(1)


def camera_of(width: int, height: int) -> Camera:
    """A pinhole 70 degrees wide."""
    focal = width / 1.4
    matrix = [[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]]
    return Camera(width, height, np.array(matrix))


class Sway:
    """Flat targets that sway by `shift` metres about `places` (n, 3), and rock by 0.3 rad."""

    def __init__(self, places: np.ndarray, shift: float, rng: np.random.Generator) -> None:
        self._places, self._shift = places, shift
        self._rates = 2 * np.pi * rng.uniform(0.1, 0.5, (len(places), 6))
        self._phases = rng.uniform(0, 2 * np.pi, (len(places), 6))
        self._leans = rng.uniform(-0.4, 0.4, (len(places), 3))

    def poses(self, t: float) -> np.ndarray:
        waves = np.sin(self._rates * t + self._phases)
        turn = quaternion.quaternion_from_rotation_vector(self._leans + 0.3 * waves[:, 3:])
        position = self._places + self._shift * waves[:, :3]
        return dq.pose(quaternion.multiply(turn, _FACING), position)


def pose_errors(poses: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Metres and radians (..., 2)."""
    error = lift_pose(poses, truth)
    return np.linalg.norm(error.reshape(*error.shape[:-1], 2, 3), axis=-1)
