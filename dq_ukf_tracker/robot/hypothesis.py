"""One account of where the robot is, and what it must assume to explain all that was seen.

Its score is the log likelihood of the markers that it accepts, less a price for each assumption.
The prices are negative log probabilities. They are judgements, and only their order matters: one
stray marker is likelier than a robot that was carried, and two are not.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import squared_norm
from .landmarks import LandmarkId
from .motion.odometry import SLIP
from .state import RobotState
from .update import UP, Verdict
from .view import View

MOVED = -math.log(0.01)  # a marker is not where the map says, or has a second print
KNOCKED = -math.log(0.007)  # a camera is not where the rig says
CARRIED = -math.log(0.003)  # the robot is not where the odometry says
SLIPPED = -math.log(0.1)  # the same, given that the view changed while the odometry says otherwise
HIDDEN = -math.log(0.1)  # a marker that has been seen from this far should be in view, and is not

_FACING = 0.5  # the cosine up to which a marker is surely seen
_LASTING_IMAGES, _LASTING_S = 5, 0.5  # a shorter contradiction may be a bad measurement
_ENOUGH = 3  # markers that are remembered as support

Key = tuple[int, LandmarkId]  # with a camera


def leap_price(chi_square: float) -> float:
    """Of a pose that is so far from where the odometry led: it drifted, slipped or was carried."""
    return min(0.5 * chi_square, SLIPPED + 0.5 * chi_square / SLIP, CARRIED)


class Doubt(NamedTuple):
    """A marker that has contradicted a hypothesis in every image that showed it."""

    since: float
    until: float
    images: int

    @classmethod
    def proven(cls, t: float) -> Doubt:
        """Of a marker that another hypothesis has long rested on."""
        return cls(t - _LASTING_S, t, _LASTING_IMAGES)

    @property
    def lasts(self) -> bool:
        return self.images >= _LASTING_IMAGES and self.until - self.since >= _LASTING_S


@dataclass(eq=False)
class Hypothesis:
    state: RobotState
    log_weight: float = 0.0
    verdict: Verdict = field(default_factory=Verdict)  # of the latest image
    doubts: dict[Key, Doubt] = field(default_factory=dict)
    support: dict[LandmarkId, float] = field(default_factory=dict)  # by when last accepted
    cameras: dict[int, float] = field(default_factory=dict)  # when each last had one accepted
    hidden: dict[int, int] = field(default_factory=dict)  # markers that each camera misses
    ahead_since: float = math.inf  # of the leader

    def copy(self) -> Hypothesis:
        records = {k: dict(getattr(self, k)) for k in ("doubts", "support", "cameras", "hidden")}
        return replace(self, state=self.state.copy(), **dict[str, Any](records))

    def restarted(self) -> Hypothesis:
        return Hypothesis(self.state.copy(), self.log_weight, doubts=dict(self.doubts))

    @property
    def score(self) -> float:
        price = HIDDEN * sum(self.hidden.values())
        for camera, count in Counter(camera for camera, _ in self.doubts).items():
            price += min(MOVED * count, KNOCKED if self._is_outvoted(camera) else math.inf)
        return self.log_weight - price

    def note(self, view: View, verdict: Verdict) -> None:
        self.verdict, t = verdict, view.t
        for landmark in verdict.accepted:
            self.doubts.pop((view.camera, landmark), None)
            if landmark != UP:
                self.support.pop(landmark, None)
                self.support[landmark] = self.cameras[view.camera] = t
        self.support = dict(list(self.support.items())[-_ENOUGH:])
        for landmark in verdict.rejected:
            since, _, images = self.doubts.get((view.camera, landmark), Doubt(t, t, 0))
            self.doubts[view.camera, landmark] = Doubt(since, t, images + 1)

    def count_hidden(self, view: View) -> None:
        if view.lens is None:
            return
        state, shown = self.state, {sighting.landmark for sighting in view.sightings}
        camera_from_map = dq.conjugate(dq.multiply(state.pose, state.first_from_camera(view)))
        centres, cosines = state.landmarks.facing(camera_from_map)
        reach = [0.0 if k in shown else state.ranges.get(k, 0.0) for k in state.landmarks.markers]
        is_due = (cosines > _FACING) & (np.sqrt(squared_norm(centres)) < 1.1 * np.array(reach))
        corners = dq.transform_points(camera_from_map, state.landmarks.corners[is_due])
        self.hidden[view.camera] = int(view.shows(corners, surely=True).all(axis=1).sum())

    def distance(self, other: Hypothesis, part: slice = slice(6)) -> float:
        """The chi-square between their poses, or a part of them."""
        gap = dq.log(dq.multiply(other.state.pose, dq.conjugate(self.state.pose)))
        covariance = self.state.pose_covariance + other.state.pose_covariance
        return float(
            gap[part] @ np.linalg.solve((covariance + 1e-12 * np.eye(6))[part, part], gap[part])
        )

    def moved(self) -> set[LandmarkId]:
        """Markers that keep contradicting it, although their camera and other markers do not."""
        return {
            landmark
            for (camera, landmark), doubt in self.doubts.items()
            if landmark != UP and doubt.lasts and len(self.support.keys() - {landmark}) > 1
            if self.cameras.get(camera, -math.inf) >= doubt.since
        }

    def knocked(self) -> set[int]:
        """Cameras that keep contradicting it, although another camera does not."""
        knocked = set()
        for camera in {camera for camera, _ in self.doubts if self._is_outvoted(camera)}:
            fresh = self._unanswered(camera)
            lasting = {landmark for landmark, doubt in fresh.items() if doubt.lasts}
            if len(lasting) > 1 or any(
                self.support.get(p, -math.inf) >= fresh[p].since for p in lasting
            ):
                knocked.add(camera)
        return knocked

    def _unanswered(self, camera: int) -> dict[LandmarkId, Doubt]:
        """What a camera has contradicted since it last agreed with anything."""
        agreed_t = self.cameras.get(camera, -math.inf)
        return {
            landmark: doubt
            for (doubter, landmark), doubt in self.doubts.items()
            if doubter == camera and landmark != UP and doubt.since > agreed_t
        }

    def _is_outvoted(self, camera: int) -> bool:
        since = min((doubt.since for doubt in self._unanswered(camera).values()), default=math.inf)
        return any(t >= since for t in self.cameras.values())
