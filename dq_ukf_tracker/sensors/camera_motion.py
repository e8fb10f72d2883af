"""Where the optical frame is and how it moves: odometry, carried through the camera's mount."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from .odometry.from_tf import TfOdometry
from .odometry.path import OdometryPath, twist_between
from .transform_tree import TransformTree, frame_name

_OTHER_CLOCK_S = 1.0  # a gap between the two that no latency explains
_JOINT_RATE_S = 0.02  # a moving mount's rate is taken over this long before the image
_MOVING_SIGMAS, _CREEP = 4.0, 0.02  # the second in m/s and rad/s


@dataclass(frozen=True, eq=False)
class CameraState:
    """The optical frame at one time. Twists are linear, then angular, in its own axes."""

    stretch: tuple[object, ...]  # poses compare only where this is equal
    path_from_camera: Array
    world_from_path: Array | None  # None without odometry poses
    world_frame_id: str
    twist: Array
    twist_covariance: Array  # (6, 6)
    slip: Array  # (6, 6) covariance per second that the pose gathers
    base_from_camera: Array  # the mount; the base is the odometry's child frame
    joint_twist: Array  # the part of `twist` that a moving mount adds

    @property
    def path_from_base(self) -> Array:
        return dq.multiply(self.path_from_camera, dq.conjugate(self.base_from_camera))

    @property
    def world_from_camera(self) -> Array | None:
        world = self.world_from_path
        return None if world is None else dq.multiply(world, self.path_from_camera)

    @property
    def is_moving(self) -> bool:
        """Faster than the odometry of a robot at rest would show."""
        noise = _MOVING_SIGMAS * np.sqrt(self.twist_covariance.diagonal())
        return bool((np.abs(self.twist) > np.maximum(noise, _CREEP)).any())


class CameraMotion:
    def __init__(self) -> None:
        self.path = OdometryPath()
        self.frames = TransformTree()
        self.from_tf = TfOdometry(self.frames)
        self._fixed_mount: tuple[Array | None, Array] | None = None

    def awaits(self, t: float, frame_id: str, early_s: float = 0.0) -> bool:
        """Whether odometry or a moving joint has been flowing, but has not reached t yet.

        An image that is stamped `early_s` before its exposure must wait that much longer.
        """
        latest = self.path.latest
        if latest is None:
            return False
        reached = (self.path.heard_until, self.frames.known_until(latest.child_frame_id, frame_id))
        return any(
            end is not None and 0 < t - end <= self.path.patience_s + early_s for end in reached
        )

    def awaits_joint(self, t: float, frame_id: str, other: str) -> bool:
        """Whether a joint between two cameras has been moving, but has not reached t yet."""
        end = self.frames.known_until(frame_id, other)
        return end is not None and 0 < t - end <= self.path.patience_s

    def mount(self, t: float, frame_id: str, mount: tuple[float, ...]) -> tuple[str, Array] | None:
        latest = self.path.latest
        if latest is None and not any(mount):
            return None
        child = frame_name(latest.child_frame_id) if latest else ""
        child_from_camera = self._mount(t, child, frame_id, mount)[0]
        return None if child_from_camera is None else (child, child_from_camera)

    def frozen(self, t: float, frame_id: str) -> CameraMotion:
        """A view of the present run of odometry, and of the mount at `t`, that outlasts both."""
        other, latest = copy.copy(self), self.path.latest
        other.path = copy.copy(self.path)
        child = frame_name(latest.child_frame_id) if latest else ""
        other._fixed_mount = self._mount(t, child, frame_id, ())
        return other

    def at(
        self, t: float, frame_id: str, mount: tuple[float, ...]
    ) -> tuple[CameraState | None, dict[str, str]]:
        """The camera's state, if it is known, and what the user should hear of it."""
        notices = {}
        if self.path.twist_check.fault:
            notices["twist_frame"] = self.path.twist_check.fault
        if self.path.relocalised_lately(t):
            notices["relocalisation"] = "the odometry's pose jumped; the jump was left out"
        place = self.path.at(t)
        if place is None:
            cause = (
                "no odometry" if self.path.latest is None else "no odometry at the image's stamp"
            )
            notices["odometry"] = f"{cause}; tracking goes on without it"
            if (
                self.path.latest is not None
                and abs(gap_s := t - self.path.heard_until) > _OTHER_CLOCK_S
            ):
                notices["clock"] = (
                    f"the images' stamps are {gap_s:+.1f} s from the newest odometry's;"
                    " it has stopped, or the two are on different clocks"
                )
            return None, notices
        child = frame_name(place.source.child_frame_id)
        child_from_camera, joint_twist = self._mount(t, child, frame_id, mount)
        if child_from_camera is None:
            notices["transform"] = (
                f'no transform from "{child}" to the image\'s frame "{frame_id}", so odometry is'
                " not used; publish it on TF or set camera_mount"
            )
            return None, notices
        to_camera = _twist_map(tuple(child_from_camera.tolist()))
        state = CameraState(
            (place.stretch, frame_id, mount),
            dq.multiply(place.pose, child_from_camera),
            place.world_from_path,
            place.source.frame_id,
            to_camera @ place.twist + joint_twist,
            (to_camera * place.twist_variance) @ to_camera.T,
            (to_camera * place.slip) @ to_camera.T,
            child_from_camera,
            joint_twist,
        )
        return state, notices

    def _mount(
        self, t: float, child: str, frame_id: str, mount: tuple[float, ...]
    ) -> tuple[Array | None, Array]:
        """`child_from_camera`, and the camera's twist relative to the child frame."""
        twist = np.zeros(6)
        if any(mount):
            turn = quaternion.normalize(quaternion.quaternion_from_xyzw(np.array(mount[3:])))
            return dq.pose(turn, np.array(mount[:3])), twist
        if self._fixed_mount is not None:
            return self._fixed_mount
        if not child:
            return dq.IDENTITY, twist
        now = self.frames.lookup(child, frame_id, t)
        reached = self.frames.known_until(child, frame_id)
        if now is not None and reached is not None:
            before = self.frames.lookup(child, frame_id, t - _JOINT_RATE_S)
            if before is not None:
                twist = twist_between(before, now, _JOINT_RATE_S)
        return now, twist


@lru_cache(maxsize=8)  # most mounts are fixed
def _twist_map(numbers: tuple[float, ...]) -> Array:
    """The matrix (6, 6) that takes the child frame's twist to the camera's, lever arm included."""
    child_from_camera = np.array(numbers)
    turn = dq.rotation_matrix(child_from_camera).T
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = turn
    matrix[:3, 3:] = -turn @ quaternion.skew(dq.translation(child_from_camera))
    return matrix
