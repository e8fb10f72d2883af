"""A simulated run: cameras and targets that move, and the exact truth about them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.geometry import pose_from_step
from ..arrays import Array
from ..sensors.cameras.camera import Camera
from ..sensors.odometry.message import Odometry
from ..vision.markers.marker import Marker
from ..vision.markers.targets import LayoutError, Target, Targets
from .renderer import Appearance, Panel
from .trajectories import Motion, Trajectory
from .view import in_view

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.yaml"))
}
WORLD_FRAME, BASE_FRAME, CAMERA_FRAME = "odom", "base_link", "camera_optical"
ROBOT = "robot"  # the name under which the base's truth in the map is published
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
    tape_error: LayoutError | None = None  # by which the tracker is told wrong places

    @cached_property
    def told(self) -> Target:
        """The target as it was measured. The errors are the same in every run."""
        if self.tape_error is None:
            return self.target
        random, markers = np.random.default_rng(0), []
        for marker in self.target.markers:
            slip = pose_from_step(random.normal(0, self.tape_error, (3, 2)).T.ravel())
            place = dq.multiply(marker.target_from_marker, slip)
            markers.append(replace(marker, target_from_marker=place))
        return replace(self.target, markers=tuple(markers))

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
class FurtherCamera:
    """A camera that is fixed to the first."""

    camera: Camera
    first_from_camera: Array
    rate: float  # Hz
    phase: float  # s: the time of its first image
    appearance: Appearance


class Shot(NamedTuple):
    """One image of one camera."""

    sent: float
    number: int  # of the camera, from 0
    t: float
    has_truth: bool  # of several images with one stamp, only the first has


@dataclass(frozen=True, eq=False)
class Scenario:
    """`files.scenario.read_scenario` makes one from YAML.

    Times run from 0 to `duration`. An image's time is the middle of its middle row's exposure.
    All that is said of a camera is of the first; `views` gives the same for each of the others.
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
    more_cameras: tuple[FurtherCamera, ...] = ()
    localize_on: str = ""  # the name of the target that is the robot's map
    phase: float = 0.0  # s: the time of the first image
    namespace: str = "camera"  # of the camera's topics

    @property
    def targets(self) -> Targets:
        """What the tracker is told."""
        return Targets(tuple(body.told for body in self.bodies))

    @property
    def times(self) -> Array:
        """The images' times."""
        return self._ticks(self.rate, self.phase)

    @property
    def frame_id(self) -> str:
        return f"{self.namespace}_optical"

    @property
    def image_topic(self) -> str:
        return f"{self.namespace}/image_raw"

    @cached_property
    def views(self) -> tuple[Scenario, ...]:
        """The run as each camera films it, beginning with this one."""
        return self, *(self._view(own, k) for k, own in enumerate(self.more_cameras, 1))

    @property
    def shots(self) -> list[Shot]:
        """Every camera's images, in the order in which they are published."""
        shots, stamps = [], set()
        for number, view in enumerate(self.views):
            for t in view.times.tolist():
                stamp = round(view.stamp(t), 6)
                shots.append(Shot(view.arrival(t), number, t, stamp not in stamps))
                stamps.add(stamp)
        return sorted(shots)

    @property
    def static_links(self) -> list[tuple[str, str, Array]]:
        """For /tf_static: each parent, child and `parent_from_child`."""
        links = [
            (self.frame_id, view.frame_id, own.first_from_camera)
            for view, own in zip(self.views[1:], self.more_cameras, strict=True)
        ]
        mount = self.base_from_camera
        return links if mount is None else [(BASE_FRAME, self.frame_id, mount), *links]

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

    def truths(self, t: float | Array) -> dict[str, tuple[str, Motion]]:
        """By name, with the frame that it is in: each target's truth, and the robot's in a map."""
        truths = {body.target.name: (self.frame_id, self.truth(body, t)) for body in self.bodies}
        for body in (body for body in self.bodies if body.target.name == self.localize_on):
            base = self.camera_trajectory(t)
            if self.base_from_camera is not None:
                base = base.carrying(dq.conjugate(self.base_from_camera))
            frame_id = body.target.frame_id or body.target.name
            truths[ROBOT] = frame_id, base.seen_from(body.trajectory(t))
        return truths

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

    def _view(self, own: FurtherCamera, number: int) -> Scenario:
        place, mount = own.first_from_camera, self.base_from_camera
        return replace(
            self,
            camera=own.camera,
            camera_trajectory=lambda t: self.camera_trajectory(t).carrying(place),
            rate=own.rate,
            appearance=own.appearance,
            base_from_camera=None if mount is None else dq.multiply(mount, place),
            more_cameras=(),
            phase=own.phase,
            namespace=f"{self.namespace}{number}",
        )

    def _ticks(self, rate: float, phase: float = 0.0) -> Array:
        return phase + np.arange(int(round((self.duration - phase) * rate, 6)) + 1) / rate
