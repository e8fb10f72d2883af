"""What the prediction needs to know: the camera's step, and the kind of body that a target is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.quaternion import quaternion_from_matrix
from ..arrays import Array
from ..kernels.aliases import Quaternion, Twist, Vector
from ..kernels.filter.modes import Modes
from ..kernels.filter.prediction import Motion
from .process_noise import Trust, mode_set

AT_REST: Twist = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


class CameraMove(NamedTuple):
    """The pose `new_from_old` of the camera, by odometry."""

    turn: Quaternion
    shift: Vector
    slip: Array  # (6, 6) its covariance
    steady_twists: tuple[Twist, Twist]  # before and after, changing only by more than their noise


class Step(NamedTuple):
    """From one image to the next. The camera's twists are zero where there is no odometry."""

    dt: float
    before: Twist = AT_REST
    after: Twist = AT_REST
    move: CameraMove | None = None
    changes_reference: bool = False  # odometry came or went, and the twist's meaning with it

    @property
    def has_odometry(self) -> bool:
        """At its end."""
        return self.after is not AT_REST

    def load(self, motion: Motion) -> None:
        motion.set_step(self.dt, self.before, self.after)
        if self.move is not None:
            motion.set_move(*self.move)


class Walks(NamedTuple):
    """Process noise that the user has fixed, per root second. Zero: the IMM learns it."""

    linear: float = 0.0  # m/s
    angular: float = 0.0  # rad/s


@dataclass(frozen=True)
class Body:
    centre: Vector = (0.0, 0.0, 0.0)  # the point of the target whose state the filter holds
    static: bool = False
    principal: tuple[Quaternion, Vector] | None = None  # axes and moments of inertia, if known

    def modes(self, has_odometry: bool, walks: Walks) -> Modes:
        # Only odometry can tell that a target stands still.
        trust = Trust.FIXES_TARGET if self.static else Trust.MOVES_CAMERA
        return mode_set(trust if has_odometry else Trust.NONE, *walks)

    def load(self, motion: Motion, walks: Walks) -> None:
        """Set up the step that `motion` holds for this body."""
        motion.set_target(not walks.linear, self.principal)


def principal_axes(inertia: Array) -> tuple[Quaternion, Vector]:
    moments, axes = np.linalg.eigh(inertia)
    turn = quaternion_from_matrix(axes * [1, 1, np.linalg.det(axes)])
    return tuple(turn.tolist()), tuple(moments.tolist())
