"""The robot in a map: a few rival hypotheses, of which the best is reported.

A marker that the leader cannot explain starts rivals at the poses that it alone could mean. Either
they meet other markers that agree and take over, or they meet one that does not and are dropped.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ..algebra import dual_quaternion as dq
from ..algebra.jacobians import ANGULAR
from . import motion
from .hypothesis import CARRIED, MOVED, SLIPPED, Doubt, Hypothesis, Key, leap_price
from .inputs import Layout, Odometer, Sighting, View
from .readings import UP
from .state import MapState
from .update import update

_MOST = 4
_HOPELESS = math.log(1e-6)  # of the odds against the leader
_SAME = 2.0  # a chi-square between two poses, within which they are one
_VAGUE_RAD = 0.25  # a prediction this unsure may lead the update to the wrong mirror pose
# A rival that needs the robot to have leapt takes over once it has been ahead for so long. It is
# also how often a marker may start rivals, and how recent a view must be to count as the last one.
_PATIENCE_S = 0.5
# A still view has told what it can after so many images. Later ones only repeat the model's errors.
_SETTLING_IMAGES = 10
_STILL = 0.02  # m and rad that the camera may have moved in that time, and show the same view


class Localizer:
    """Call `predict` for each step of the odometry up to an image, and then `update`."""

    def __init__(self, layout: Layout, records: bool = False) -> None:
        self.layout, self._records = layout, records
        self.hypotheses: list[Hypothesis] = []  # the leader first
        self._odometer: Odometer | None = None
        self._t = -math.inf  # the latest stamp
        self._tried: dict[Key, float] = {}  # when each marker last started rivals
        self._shown: dict[Key, tuple[float, bool]] = {}  # when, and whether it appeared suddenly
        self._resting: tuple[float, Odometer] | None = None  # since when, and where

    def predict(self, dt: float, odometer: Odometer | None) -> None:
        self._odometer = odometer
        for hypothesis in self.hypotheses:
            motion.predict(hypothesis.state, dt, odometer)

    def update(self, view: View) -> None:
        since_s, self._t = view.t - self._t, view.t
        self._watch_for_jumps(view)
        if not self.hypotheses:
            origin = Hypothesis(MapState(self.layout, view.prior, self._records))
            origin.state.odometer = self._odometer
            self.hypotheses = self._children(origin, view, view.sightings)
            self._choose(view)
            return
        for hypothesis in self.hypotheses if since_s > 0 else ():
            motion.shake_anew(hypothesis.state)
        leader = self.hypotheses[0]
        if _is_vague(leader) and (children := self._children(leader, view, view.sightings)):
            for child in children:
                child.log_weight -= leap_price(leader.distance(child))
            self.hypotheses = children
            self._choose(view)
            return
        for hypothesis in self.hypotheses:
            may_slip = view.t - max(hypothesis.cameras.values(), default=-math.inf) < _PATIENCE_S
            outcome = update(hypothesis.state, view, since_s, hypothesis.moved(), may_slip)
            hypothesis.note(view, outcome)
        _weigh(self.hypotheses, min(_SETTLING_IMAGES / leader.state.images_of(view), 1.0) ** 2)
        self.hypotheses += self._rivals(leader, view)
        self._choose(view)

    def _children(
        self, parent: Hypothesis, view: View, sightings: Sequence[Sighting]
    ) -> list[Hypothesis]:
        """One for each pose that the sightings alone could mean, updated by the whole view."""
        children, parts = [], {sighting.part for sighting in sightings}
        for camera_from_map in view.guess_poses(sightings) if view.guess_poses else ():
            child = parent.restarted()
            range_m = np.linalg.norm(dq.transform_points(camera_from_map, sightings[0].points)[0])
            pose = dq.conjugate(dq.multiply(view.first_from_camera, camera_from_map))
            child.state.restart(pose, float(range_m))
            motion.shake_anew(child.state)
            child.note(view, update(child.state, view, math.inf))
            children += [child] if parts & {*child.outcome.accepted} else []
        if not children and len(sightings) > 1:  # no pose fits them all, so each has its say
            return [c for one in sightings[:_MOST] for c in self._children(parent, view, [one])]
        _weigh(children)
        return children

    def _rivals(self, leader: Hypothesis, view: View) -> list[Hypothesis]:
        """Hypotheses that explain the markers which no other does."""
        explained = {part for h in self.hypotheses for part in h.outcome.accepted}
        stray = [s for s in view.sightings if s.part not in explained]
        if not stray or view.camera in leader.knocked():
            return []
        moved = leader.moved()
        stray = [s for s in stray if s.part not in moved]
        keys = [(view.camera, s.part) for s in stray]
        if all(view.t - self._tried.get(key, -math.inf) < _PATIENCE_S for key in keys):
            return []
        self._tried |= dict.fromkeys(keys, view.t)
        leap = SLIPPED if any(self._shown[key][1] for key in keys) else CARRIED
        children = self._children(leader, view, stray)
        for child in children:
            # Either the robot leapt, or all that the leader rests on has moved.
            others = leader.support.keys() - child.support.keys()
            price = min(leap_price(leader.distance(child)), leap)
            if MOVED * len(others) < price:
                doubt = Doubt.proven(view.t)
                child.doubts = {(view.camera, part): doubt for part in others} | child.doubts
            else:
                child.log_weight -= price
        return children

    def _choose(self, view: View) -> None:
        """Put the leader first, and drop the rivals that have lost."""
        if len(self.hypotheses) < 2:
            for only in self.hypotheses:
                only.log_weight, only.hidden = 0.0, {}
            return
        disputed = len({frozenset(h.doubts) for h in self.hypotheses}) > 1
        for hypothesis in self.hypotheses if disputed else ():
            hypothesis.count_hidden(view)
        scores = {h: h.score for h in self.hypotheses}
        leader, best = self.hypotheses[0], max(scores, key=scores.__getitem__)
        for h, score in scores.items():
            h.ahead_since = min(h.ahead_since, view.t) if score > scores[leader] else math.inf
        is_alike = best.doubts.keys() >= leader.doubts.keys()
        if is_alike or view.t - best.ahead_since >= _PATIENCE_S:
            leader = best
        kept, vouched = [leader], set(leader.outcome.accepted) - {UP}
        for rival in sorted(
            scores.keys() - {leader}, key=lambda h: (-scores[h], self.hypotheses.index(h))
        ):
            odds = scores[rival] - scores[leader]
            is_refuted = odds < -1 and not vouched.isdisjoint(rival.outcome.rejected)
            twin = next((h for h in kept if _are_twins(h, rival)), None)
            if twin is not None:
                twin.log_weight += float(np.logaddexp(0, scores[rival] - scores[twin]))
            elif odds > _HOPELESS and not is_refuted:
                kept.append(rival)
        self.hypotheses, top = kept[:_MOST], leader.log_weight
        for hypothesis in self.hypotheses:
            hypothesis.log_weight -= top
        for rival in kept[1:]:  # or the likelihoods would compare the noise levels, not the poses
            rival.state.noise = leader.state.noise.copy()

    def _watch_for_jumps(self, view: View) -> None:
        """Note the markers whose appearance only an unreported move of the robot would explain:
        those that were just accepted elsewhere, and those that come into a standing camera's view.
        """
        odometer, t = self._odometer, view.t
        if odometer is None or not (self._resting and _is_still(self._resting[1], odometer)):
            self._resting = odometer and (t, odometer)
        stands = self._resting is not None and t - self._resting[0] > _PATIENCE_S
        support = self.hypotheses[0].support if self.hypotheses else {}
        for sighting in view.sightings:
            key = view.camera, sighting.part
            last_t, sudden = self._shown.get(key, (-math.inf, False))
            sudden = sudden if t - last_t < _PATIENCE_S else stands
            self._shown[key] = t, sudden or t - support.get(sighting.part, -math.inf) < _PATIENCE_S


def _weigh(hypotheses: Sequence[Hypothesis], novelty: float = 1.0) -> None:
    """Share out the weight of those that accepted the same readings by their likelihoods."""
    groups = defaultdict(list)
    for hypothesis in hypotheses if len(hypotheses) > 1 else ():
        groups[frozenset(hypothesis.outcome.accepted)].append(hypothesis)
    for group in groups.values():
        before = np.array([h.log_weight for h in group])
        after = before + [novelty * h.outcome.log_likelihood for h in group]
        for hypothesis, log_weight in zip(
            group, after - logsumexp(after) + logsumexp(before), strict=True
        ):
            hypothesis.log_weight = float(log_weight)


def _is_vague(hypothesis: Hypothesis) -> bool:
    return bool(hypothesis.state.unchecked[ANGULAR, ANGULAR].trace() > 3 * _VAGUE_RAD**2)


def _are_twins(a: Hypothesis, b: Hypothesis) -> bool:
    return a.outcome.accepted == b.outcome.accepted and a.distance(b) < _SAME


def _is_still(before: Odometer, after: Odometer) -> bool:
    if before.stretch != after.stretch:
        return False
    step = dq.multiply(dq.conjugate(before.path_from_camera), after.path_from_camera)
    return bool(np.abs(dq.log(step)).max() < _STILL)
