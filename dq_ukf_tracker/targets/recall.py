"""What the odometry remembers of a static target that was lost: which way it faced."""

from __future__ import annotations

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..sensors.camera_motion import CameraState
from ..vision.markers.targets import Target
from .hypotheses import Facing
from .track import Track


class Recall:
    def __init__(self) -> None:
        self._facings: dict[Target, tuple[object, Facing]] = {}  # in a stretch of the odometry

    def note(self, track: Track, covariance: Array, camera: CameraState | None) -> None:
        """With the covariance of its last estimate."""
        if camera and track.target.motion == "static":
            facing = Facing(dq.real(track.expectation()), covariance[3:6, 3:6])
            self._facings[track.target] = camera.stretch, _moved(camera.path_from_camera, facing)

    def facing(self, target: Target, camera: CameraState | None) -> Facing | None:
        """In the camera's frame."""
        stretch, facing = self._facings.get(target, (None, None))
        if camera is None or facing is None or stretch != camera.stretch:
            return None
        return _moved(dq.conjugate(camera.path_from_camera), facing)


def _moved(pose: Array, facing: Facing) -> Facing:
    axes = dq.rotation_matrix(pose)
    orientation = quaternion.multiply(dq.real(pose), facing.orientation)
    return Facing(orientation, axes @ facing.covariance @ axes.T)
