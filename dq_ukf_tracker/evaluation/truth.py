"""Truth as motion capture gives it: other frames, another clock, another rate."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..simulation.trajectories import AT_REST, Motion
from .series import Series


@dataclass(frozen=True, eq=False)
class Truth:
    """One target's truth. With only `body`, that is the target in the camera frame already."""

    body: Series  # the body that carries the target, in the world
    rig: Series | None = None  # the body that carries the camera; None: the world itself
    clock_offset: float = 0.0  # s: truth's clock minus the camera's
    rig_from_camera: Array = field(default_factory=dq.IDENTITY.copy)
    body_from_target: Array = field(default_factory=dq.IDENTITY.copy)

    def covers(self, t: Array) -> Array:
        """Whether truth is known at each of the camera's times."""
        known = self.body.covers(t + self.clock_offset)
        return known if self.rig is None else known & self.rig.covers(t + self.clock_offset)

    def interpolated(self, t: Array) -> Motion:
        """The target in the camera frame, whether or not truth covers those times."""
        rig = AT_REST if self.rig is None else self.rig.at(t + self.clock_offset)
        target = self.body.at(t + self.clock_offset).carrying(self.body_from_target)
        return target.seen_from(rig.carrying(self.rig_from_camera))

    def at(self, t: Array) -> Motion:
        """The target in the camera frame. NaN where it is not known."""
        known = self.covers(t)[:, None]
        return Motion(*(np.where(known, part, np.nan) for part in self.interpolated(t)))
