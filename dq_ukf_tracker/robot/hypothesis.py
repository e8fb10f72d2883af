"""One account of where the robot is, and what it must assume to explain all that was seen.

Its score is the log likelihood of the markers that it accepts, less a price for each assumption.
The prices are negative log probabilities. They are judgements, and only their order matters: one
stray marker is likelier than a robot that was carried, and two are not.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import squared_norm
from .inputs import View
from .readings import UP
from .state import MapState
from .update import SLIP, Outcome

MOVED = -math.log(0.01)  # a marker is not where the map says, or has a second print
KNOCKED = -math.log(0.007)  # a camera is not where the rig says
CARRIED = -math.log(0.003)  # the robot is not where the odometry says
SLIPPED = -math.log(0.1)  # the same, given that the view changed while the odometry says otherwise
HIDDEN = -math.log(0.1)  # a marker that has been seen from this far should be in view, and is not

_FACING = 0.5  # the cosine up to which a marker is surely seen
_LASTING_IMAGES, _LASTING_S = 5, 0.5  # a shorter contradiction may be a bad measurement
_ENOUGH = 3  # markers that are remembered as support

Key = tuple[int, int]  # a camera and a part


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
    state: MapState
    log_weight: float = 0.0
    outcome: Outcome = field(default_factory=Outcome)  # of the latest image
    doubts: dict[Key, Doubt] = field(default_factory=dict)
    support: dict[int, float] = field(default_factory=dict)  # parts, by when last accepted
    cameras: dict[int, float] = field(default_factory=dict)  # when each last had one accepted
    hidden: dict[int, int] = field(default_factory=dict)  # markers that each camera misses
    ahead_since: float = math.inf  # of the leader

    def restarted(self) -> Hypothesis:
        return Hypothesis(self.state.copy(), self.log_weight, doubts=dict(self.doubts))

    @property
    def score(self) -> float:
        price = HIDDEN * sum(self.hidden.values())
        for camera, count in Counter(camera for camera, _ in self.doubts).items():
            price += min(MOVED * count, KNOCKED if self._is_outvoted(camera) else math.inf)
        return self.log_weight - price

    def note(self, view: View, outcome: Outcome) -> None:
        self.outcome, t = outcome, view.t
        for part in outcome.accepted:
            self.doubts.pop((view.camera, part), None)
            if part != UP:
                self.support.pop(part, None)
                self.support[part] = self.cameras[view.camera] = t
        self.support = dict(list(self.support.items())[-_ENOUGH:])
        for part in outcome.rejected:
            since, _, images = self.doubts.get((view.camera, part), Doubt(t, t, 0))
            self.doubts[view.camera, part] = Doubt(since, t, images + 1)

    def count_hidden(self, view: View) -> None:
        if view.shows is None:
            return
        state, shown = self.state, {sighting.part for sighting in view.sightings}
        parts = [p for p in state.markers if p not in shown and p < len(state.layout.corners)]
        camera_from_map = dq.conjugate(dq.multiply(state.pose, state.place_of(view)))
        corners = dq.transform_points(camera_from_map, state.layout.corners[parts])
        centres = corners.mean(axis=1)
        ranges = np.sqrt(squared_norm(centres))
        normals = state.layout.normals[parts] @ dq.rotation_matrix(camera_from_map).T
        faces = -(normals * centres).sum(axis=1) > _FACING * ranges
        is_near = ranges < 1.1 * np.array([state.markers[part] for part in parts])
        self.hidden[view.camera] = int((faces & is_near & view.shows(corners).all(axis=1)).sum())

    def distance(self, other: Hypothesis) -> float:
        """The chi-square between their poses."""
        gap = dq.log(dq.multiply(other.state.pose, dq.conjugate(self.state.pose)))
        spread = self.state.pose_covariance + other.state.pose_covariance
        return float(gap @ np.linalg.solve(spread + 1e-12 * np.eye(6), gap))

    def moved(self) -> set[int]:
        """Markers that keep contradicting it, although their camera and other markers do not."""
        return {
            part
            for (camera, part), doubt in self.doubts.items()
            if part != UP and doubt.lasts and len(self.support.keys() - {part}) > 1
            if self.cameras.get(camera, -math.inf) >= doubt.since
        }

    def knocked(self) -> set[int]:
        """Cameras that keep contradicting it, although another camera does not."""
        knocked = set()
        for camera in {camera for camera, _ in self.doubts if self._is_outvoted(camera)}:
            fresh = self._unanswered(camera)
            lasting = {part for part, doubt in fresh.items() if doubt.lasts}
            if len(lasting) > 1 or any(
                self.support.get(p, -math.inf) >= fresh[p].since for p in lasting
            ):
                knocked.add(camera)
        return knocked

    def _unanswered(self, camera: int) -> dict[int, Doubt]:
        """What a camera has contradicted since it last agreed with anything."""
        agreed_t = self.cameras.get(camera, -math.inf)
        return {
            part: doubt
            for (own, part), doubt in self.doubts.items()
            if own == camera and part != UP and doubt.since > agreed_t
        }

    def _is_outvoted(self, camera: int) -> bool:
        since = min((doubt.since for doubt in self._unanswered(camera).values()), default=math.inf)
        return any(t >= since for t in self.cameras.values())
