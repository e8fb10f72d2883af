"""A simulated run: a camera and targets that move, and the exact truth about them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..egomotion.odometry import Odometry
from ..vision.cameras.camera import Camera
from ..vision.markers.marker import Marker
from ..vision.markers.targets import Target, Targets
from .renderer import Appearance, Panel
from .trajectories import Motion, Trajectory
from .view import in_view

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.yaml"))
}
WORLD_FRAME, BASE_FRAME, CAMERA_FRAME = "odom", "base_link", "camera_optical"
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
class Obstacle:
    """Something that may come between the camera and a marker."""

    panel: Panel
    trajectory: Trajectory


@dataclass(frozen=True, eq=False)
class Scenario:
    """`files.scenario.read_scenario` makes one from YAML.

    Times run from 0 to `duration`. An image's time is the middle of its middle row's exposure.
    """

    camera: Camera
    camera_trajectory: Trajectory  # of the optical frame
    bodies: tuple[Body, ...]
    duration: float  # s
    rate: float  # images, Hz
    odometry_rate: float  # Hz; 0: none
    appearance: Appearance
    odometry_trajectory: Trajectory  # what the robot believes of its base, or of the optical frame
    base_from_camera: Array | None = None  # None: there is no base
    obstacles: tuple[Obstacle, ...] = ()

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

    @property
    def odometry_frame(self) -> str:
        """The frame whose motion the odometry reports."""
        return CAMERA_FRAME if self.base_from_camera is None else BASE_FRAME

    def stamp(self, t: float) -> float:
        """The stamp that the camera gives its image of time `t`."""
        return START_S + t + self.appearance.time_offset

    def arrival(self, t: float) -> float:
        """When that image is published: once it is read out, and not before its stamp."""
        return t + max(self.appearance.time_offset, float(self.appearance.instants[-1]))

    def truth(self, body: Body | Obstacle, t: float | Array) -> Motion:
        """What a perfect tracker would report: the body's motion in the camera frame."""
        return body.trajectory(t).seen_from(self.camera_trajectory(t))

    def odometry(self, t: float) -> Odometry:
        """What the robot reports of its own motion."""
        motion = self.odometry_trajectory(t)
        return Odometry(t, motion.pose, motion.body_twist, None, WORLD_FRAME, self.odometry_frame)

    def scene(self, t: float) -> list[tuple[Marker | Panel, Array]]:
        """For `Renderer.render`: the markers and obstacles, as they move during the image."""
        instants = t + self.appearance.instants
        camera = self.camera_trajectory(instants)
        scene: list[tuple[Marker | Panel, Array]] = [
            (obstacle.panel, obstacle.trajectory(instants).seen_from(camera).pose)
            for obstacle in self.obstacles
        ]
        for body in self.bodies:
            poses = body.trajectory(instants).seen_from(camera).pose
            scene += [(marker, poses) for marker in body.target.markers if body.shows(marker.id, t)]
        return scene

    def sightings(self, t: float) -> list[tuple[Marker, Array]]:
        """Each marker that is not `hidden`, with its `camera_from_target` at that instant."""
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
