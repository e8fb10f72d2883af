"""A simulated run: a camera and targets that move, and the exact truth about them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..egomotion.odometry import Odometry
from ..vision.camera import Camera
from ..vision.marker import Marker
from ..vision.targets import Target, Targets
from .renderer import Appearance
from .trajectories import Motion, Trajectory
from .view import in_view

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.yaml"))
}
WORLD_FRAME, CAMERA_FRAME = "odom", "camera_optical"
START_S = 1000.0  # the stamp of time zero; in ROS a stamp of zero means that there is none
_GLANCES = 2000  # frames that are checked for a marker in view


@dataclass(frozen=True)
class Hidden:
    """From `start` until just before `end`, these markers or points are not seen. None: all."""

    start: float
    end: float
    ids: frozenset[int] | None = None


@dataclass(frozen=True, eq=False)
class Body:
    """A target, with what only the simulation knows of it."""

    target: Target
    trajectory: Trajectory
    hidden: tuple[Hidden, ...] = ()

    def shows(self, feature_id: int, t: float) -> bool:
        return not any(
            spell.start <= t < spell.end and (spell.ids is None or feature_id in spell.ids)
            for spell in self.hidden
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """Times run from 0 to `duration`. `files.scenario.read_scenario` makes one from YAML."""

    camera: Camera
    camera_trajectory: Trajectory  # of the optical frame
    bodies: tuple[Body, ...]
    duration: float  # s
    rate: float  # images, Hz
    odometry_rate: float  # Hz; 0: none
    appearance: Appearance

    @property
    def targets(self) -> Targets:
        return Targets(tuple(body.target for body in self.bodies))

    @property
    def times(self) -> Array:
        """The images' times."""
        return self._ticks(self.rate)

    @property
    def odometry_times(self) -> Array:
        return self._ticks(self.odometry_rate) if self.odometry_rate else np.zeros(0)

    def truth(self, body: Body, t: float | Array) -> Motion:
        """What a perfect tracker would report: the body's motion in the camera frame."""
        return body.trajectory(t).seen_from(self.camera_trajectory(t))

    def odometry(self, t: float) -> Odometry:
        """The optical frame in the world, without error."""
        motion = self.camera_trajectory(t)
        return Odometry(t, motion.pose, motion.body_twist, None, WORLD_FRAME, CAMERA_FRAME)

    def sightings(self, t: float) -> list[tuple[Marker, Array]]:
        """For `Renderer.render`: each marker that is not hidden, with its `camera_from_target`."""
        poses = [(body, self.truth(body, t).pose) for body in self.bodies]
        return [
            (marker, pose)
            for body, pose in poses
            for marker in body.target.markers
            if body.shows(marker.id, t)
        ]

    def ever_faces_camera(self, body: Body) -> bool:
        """Whether the front of any of its markers is ever in view, `hidden` aside."""
        poses = self.truth(body, self.times[:: len(self.times) // _GLANCES + 1]).pose
        for marker in body.target.markers:
            placed = dq.multiply(poses, marker.target_from_marker)
            facing = dq.translation(dq.conjugate(placed))[:, 2] > 0
            if (facing & in_view(self.camera, dq.translation(placed))).any():
                return True
        return False

    def pixels(self, body: Body, t: float) -> tuple[list[int], Array]:
        """The ids and exact pixels (n, 2) of those of the target's `points` that are seen."""
        ids = np.array([i for i in body.target.points if body.shows(i, t)], int)
        points = np.reshape([body.target.points[i] for i in ids], (-1, 3))
        points = dq.transform_points(self.truth(body, t).pose, points)
        seen = in_view(self.camera, points)
        return ids[seen].tolist(), self.camera.project(points[seen])

    def with_marker_centres(self) -> Scenario:
        """The same run with a point in place of each marker, as the paper measures."""

        def reduced(target: Target) -> Target:
            centres = {m.id: dq.translation(m.target_from_marker) for m in target.markers}
            return replace(target, markers=(), points={**target.points, **centres})

        return replace(
            self, bodies=tuple(replace(b, target=reduced(b.target)) for b in self.bodies)
        )

    def _ticks(self, rate: float) -> Array:
        return np.arange(int(round(self.duration * rate, 6)) + 1) / rate
