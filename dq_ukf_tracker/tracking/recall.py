"""What the odometry remembers of a static target that was lost: which way it faced."""

from __future__ import annotations

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..sensors.camera_motion import CameraState
from ..targets.hypotheses import Facing
from ..vision.markers.targets import Target
from .track import Track


class Recall:
    def __init__(self) -> None:
        self._facings: dict[Target, tuple[object, Facing]] = {}  # in a stretch of the odometry

    def note(self, track: Track, camera: CameraState | None) -> None:
        if camera and track.last and track.target.motion == "static":
            own = Facing(
                np.array(track.filter.expected_state()[1]), track.last.covariance[3:6, 3:6]
            )
            self._facings[track.target] = camera.stretch, _moved(camera.path_from_camera, own)

    def facing(self, target: Target, camera: CameraState | None) -> Facing | None:
        """In the camera's frame."""
        stretch, own = self._facings.get(target, (None, None))
        if camera is None or own is None or stretch != camera.stretch:
            return None
        return _moved(dq.conjugate(camera.path_from_camera), own)


def _moved(pose: Array, facing: Facing) -> Facing:
    axes = dq.rotation_matrix(pose)
    orientation = quaternion.multiply(dq.real(pose), facing.orientation)
    return Facing(orientation, axes @ facing.covariance @ axes.T)
