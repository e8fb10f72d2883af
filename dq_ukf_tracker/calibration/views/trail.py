"""Where the robot's base, or an arm's hand, was: a listener for a recording's odometry and TF."""

from __future__ import annotations

import math
from array import array

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...sensors.odometry.message import Odometry
from ...sensors.odometry.path import OdometryPath
from ...sensors.transform_tree import TransformTree, frame_name

_LEAST_STEP_S = 0.008  # denser samples add nothing but memory
_GAP_S, _ON_A_SAMPLE_S = 0.3, 1e-3  # a pose is not interpolated across a longer gap
_COLUMNS = 10  # the time, the stretch of odometry, and a dual pose


class Trail:
    """`arm` names a fixed TF frame and the hand's; without it, odometry gives the motion.

    With a `fixed_camera` the trail is the base as the hand sees it, since the base is what carries
    the camera past the hand's markers.
    """

    def __init__(
        self, arm: tuple[str, str] | None = None, wanted: bool = True, fixed_camera: bool = False
    ) -> None:
        self._wanted, self.fixed_camera = wanted, fixed_camera
        self.arm = arm and (frame_name(arm[0]), frame_name(arm[1]))
        self.frame_id = self.arm[not fixed_camera] if self.arm else ""  # of what carries the camera
        self.has_poses = False  # of odometry, whose z points up; a twist has no such axis
        self.frames = TransformTree()
        self._path = OdometryPath()
        self._rows = array("d")
        self._t = -math.inf

    def __len__(self) -> int:
        return len(self._rows) // _COLUMNS

    @property
    def period_s(self) -> float:
        """The shortest time between two poses."""
        return float(np.diff(self._rows[::_COLUMNS]).min())

    def add_odometry(self, odometry: Odometry) -> None:
        if self.arm or not self._wanted:
            return
        self.frame_id = frame_name(
            odometry.frame_id if self.fixed_camera else odometry.child_frame_id
        )
        self.has_poses = odometry.pose is not None
        if odometry.pose is not None:  # a relocalisation spoils one step, which is then a blunder
            self._add(odometry.t, -1, odometry.pose)
            return
        self._path.add(odometry)
        if place := self._path.at(odometry.t):
            self._add(odometry.t, place.stretch, place.pose)

    def add_transform(self, parent: str, child: str, pose: Array, t: float | None) -> None:
        self.frames.add(parent, child, pose, t)
        reached = self.frames.known_until(*self.arm) if self.arm else None
        if not self.arm or reached is None or reached - self._t < _LEAST_STEP_S:
            return
        if (hand := self.frames.lookup(*self.arm, reached)) is not None:
            self._add(reached, -1, hand)

    def awaits_motion(self, t: float, frame_id: str) -> bool:
        """Nothing is looked up before the recording has ended."""
        return False

    def at(self, times: Array) -> tuple[Array, Array]:
        """The poses (n, 8), and their stretches: NaN where the trail does not cover a time."""
        table = np.frombuffer(self._rows).reshape(-1, _COLUMNS)
        after = np.clip(np.searchsorted(table[:, 0], times), 1, len(self) - 1)
        start, end = table[after - 1], table[after]
        span_s = end[:, 0] - start[:, 0]
        share = (times - start[:, 0]) / span_s
        between = (span_s <= _GAP_S) & (np.abs(share - 0.5) <= 0.5) & (start[:, 1] == end[:, 1])
        nearest = np.where(share[:, None] < 0.5, start, end)
        covered = between | (np.abs(times - nearest[:, 0]) < _ON_A_SAMPLE_S)
        poses = dq.interpolate(start[:, 2:], end[:, 2:], np.clip(share, 0, 1))
        return poses, np.where(covered, nearest[:, 1], np.nan)

    def _add(self, t: float, stretch: int, pose: Array) -> None:
        if t - self._t >= _LEAST_STEP_S and np.isfinite(pose).all():
            self._t = t
            pose = dq.conjugate(pose) if self.fixed_camera else pose
            self._rows.extend([t, stretch, *pose.tolist()])
