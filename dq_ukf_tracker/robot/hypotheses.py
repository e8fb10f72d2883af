"""The robot and its cameras: a few rival hypotheses, of which the best is reported.

A marker that the leader cannot explain starts rivals at the poses that it alone could mean. Either
they meet other markers that agree and take over, or they meet one that does not and are dropped.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ..algebra import dual_quaternion as dq
from ..algebra.jacobians import ANGULAR
from ..kernels.filter.factors import tuned
from ..sensors.camera_motion import CameraState
from .blocks import TWIST
from .hypothesis import CARRIED, MOVED, SLIPPED, Doubt, Hypothesis, Key, leap_price
from .landmarks import Landmarks, Sighting
from .motion import handover
from .motion.model import Step
from .state import RobotState
from .update import UP, update
from .view import View

_MOST = 4
_PLAIN_PX = 50.0  # points that spread further over the image leave no doubt between mirror poses
_HOPELESS = math.log(1e-6)  # of the odds against the leader
_SAME = 2.0  # a chi-square between two poses, within which they are one
_VAGUE_RAD = 0.25  # a prediction this unsure may lead the update to the wrong mirror pose
# A rival that needs the robot to have leapt takes over once it has been ahead for so long. It is
# also how often a marker may start rivals, and how recent a view must be to count as the last one.
_PATIENCE_S = 0.5
# A still view has told what it can after so many images. Later ones only repeat the model's errors.
_SETTLING_IMAGES = 10
_STILL = 0.02  # m and rad that the camera may have moved in that time, and show the same view


class Hypotheses:
    """Until the robot is located there is one, which holds only the cameras.

    For each image call `predict`, and then `update`.
    """

    def __init__(self, state: RobotState, landmarks: Landmarks | None, records: bool) -> None:
        self._landmarks, self.records = landmarks, records
        self.ranked = [Hypothesis(state)]  # the leader first
        self._step: Step
        self._t = -math.inf  # the latest stamp
        self._mirrored_t = -math.inf
        self._tried: dict[Key, float] = {}  # when each marker last started rivals
        self._shown: dict[Key, tuple[float, bool]] = {}  # when, and whether it appeared suddenly
        self._resting: tuple[float, CameraState] | None = None  # since when, and where

    @property
    def leader(self) -> Hypothesis:
        return self.ranked[0]

    @property
    def states(self) -> list[RobotState]:
        return [hypothesis.state for hypothesis in self.ranked]

    def forget_robot(self) -> None:
        self.ranked = [Hypothesis(self.leader.state.cameras_alone())]

    def predict(self, steps: Sequence[Step]) -> None:
        self._step = steps[-1]
        for state in self.states if self.leader.state.is_located else ():
            handover.predict(state, steps)

    def update(self, view: View) -> None:
        since_s, self._t = view.t - self._t, view.t
        self._watch_for_jumps(view)
        if not self.leader.state.is_located:
            self._locate(view)
            return
        leader = self.leader
        if _is_vague(leader) and (children := self._children(leader, view, view.sightings)):
            for child in children:
                child.log_weight -= leap_price(leader.distance(child))
            self.ranked = children
            self._choose(view)
            return
        for hypothesis in self.ranked:
            is_watched = view.t - max(hypothesis.cameras.values(), default=-math.inf) < _PATIENCE_S
            verdict = update(hypothesis.state, view, since_s, hypothesis.moved(), is_watched)
            hypothesis.note(view, verdict)
        _weigh(self.ranked, min(_SETTLING_IMAGES / leader.state.corners.images_of(view), 1.0) ** 2)
        self.ranked += self._rivals(leader, view) or self._mirrored(leader, view)
        self._choose(view)

    def _locate(self, view: View) -> None:
        if view.sightings and self._landmarks:
            origin = self.leader.state.cameras_alone(self.records)
            origin.enter(
                self._landmarks, handover.first_model(self._step), view.settings.size_error
            )
            if children := self._children(Hypothesis(origin), view, view.sightings):
                self.ranked = children
                self._choose(view)

    def _children(
        self, parent: Hypothesis, view: View, sightings: Sequence[Sighting]
    ) -> list[Hypothesis]:
        """One for each pose that the sightings alone could mean, updated by the whole view."""
        children, landmarks = [], {sighting.landmark for sighting in sightings}
        for pose in view.guess_poses(sightings, parent.state.landmarks.origin):
            child = parent.restarted()
            child.state.restart(pose, view)
            child.note(view, update(child.state, view, math.inf))
            children += [child] if landmarks & {*child.verdict.accepted} else []
        if not children and len(sightings) > 1:  # no pose fits them all, so each has its say
            return [c for one in sightings[:_MOST] for c in self._children(parent, view, [one])]
        _weigh(children)
        return children

    def _mirrored(self, leader: Hypothesis, view: View) -> list[Hypothesis]:
        """The mirror pose, now and then, unless other landmarks or cameras bear the leader out.

        The two poses of a flat view meet as it faces the camera, and either may come out of that.
        """
        state, accepted = leader.state, leader.verdict.accepted
        is_due = view.t - self._mirrored_t >= tuned.mirror_period_s
        memory_s = math.inf if state.motion.odometry else _PATIENCE_S
        witnesses = [t for k, t in leader.support.items() if k not in accepted]
        witnesses += [t for camera, t in leader.cameras.items() if camera != view.camera]
        is_free = all(view.t - t > memory_s for t in witnesses)
        is_news = len(self.ranked) == 1 or state.corners.images_of(view) <= _SETTLING_IMAGES
        if not (is_due and is_free and is_news):
            return []
        sightings = [sighting for sighting in view.sightings if sighting.landmark in accepted]
        readings = [reading for sighting in sightings for reading in sighting.readings]
        if not readings or np.std(readings, axis=0).max() > _PLAIN_PX * view.pixel:
            return []
        self._mirrored_t = view.t
        children = sorted(self._children(leader, view, sightings), key=leader.distance)
        for child in children[1:]:
            child.log_weight += leader.log_weight - children[0].log_weight
            child.log_weight -= min(
                0.5 * leader.distance(child, ANGULAR),
                -math.log(tuned.change_rate * tuned.mirror_period_s),
            )
            twist = state.belief.marginal(state.belief.blocks[TWIST])
            child.state.belief.reset(TWIST, twist, state.belief[TWIST])
            child.state.motion = copy.copy(state.motion)
        if not any(child.log_weight - leader.log_weight > _HOPELESS for child in children[1:]):
            self._mirrored_t += _PATIENCE_S  # a try costs as much as several images
        for child in children[1:]:  # it knows one image, so it must not replace one that knows many
            if twin := _twin_of(child, self.ranked):
                twin.log_weight = float(np.logaddexp(twin.log_weight, child.log_weight))
                children.remove(child)
        return children[1:]

    def _rivals(self, leader: Hypothesis, view: View) -> list[Hypothesis]:
        """Hypotheses that explain the markers which no other does."""
        explained = {landmark for h in self.ranked for landmark in h.verdict.accepted}
        stray = [s for s in view.sightings if s.landmark not in explained]
        if not stray or view.camera in leader.knocked():
            return []
        moved = leader.moved()
        stray = [s for s in stray if s.landmark not in moved]
        keys = [(view.camera, s.landmark) for s in stray]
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
                child.doubts = {
                    (view.camera, landmark): doubt for landmark in others
                } | child.doubts
            else:
                child.log_weight -= price
        return children

    def _choose(self, view: View) -> None:
        """Put the leader first, and drop the rivals that have lost."""
        if len(self.ranked) < 2:
            for only in self.ranked:
                only.log_weight, only.hidden = 0.0, {}
            return
        disputed = len({frozenset(h.doubts) for h in self.ranked}) > 1
        for hypothesis in self.ranked if disputed else ():
            hypothesis.count_hidden(view)
        scores = {h: h.score for h in self.ranked}
        leader, best = self.leader, max(scores, key=scores.__getitem__)
        for h, score in scores.items():
            h.ahead_since = min(h.ahead_since, view.t) if score > scores[leader] else math.inf
        is_alike = best.doubts.keys() >= leader.doubts.keys()
        patience_s = _PATIENCE_S if leader.state.motion.odometry else 0.0
        if is_alike or view.t - best.ahead_since >= patience_s:
            leader = best
        kept, vouched = [leader], set(leader.verdict.accepted) - {UP}
        for rival in sorted(
            scores.keys() - {leader}, key=lambda h: (-scores[h], self.ranked.index(h))
        ):
            odds = scores[rival] - scores[leader]
            is_refuted = odds < -1 and not vouched.isdisjoint(rival.verdict.rejected)
            twin = _twin_of(rival, kept)
            if twin is not None:
                twin.log_weight += float(np.logaddexp(0, scores[rival] - scores[twin]))
            elif odds > _HOPELESS and not is_refuted:
                kept.append(rival)
        self.ranked, top = kept[:_MOST], leader.log_weight
        for hypothesis in self.ranked:
            hypothesis.log_weight -= top
        for rival in kept[1:]:  # or the likelihoods would compare the noise levels, not the poses
            rival.state.noise = leader.state.noise.copy()

    def _watch_for_jumps(self, view: View) -> None:
        """Note the markers whose appearance only an unreported move of the robot would explain:
        those that were just accepted elsewhere, and those that come into a standing camera's view.
        """
        odometry, t = self._step.odometry, view.t
        if odometry is None or not (self._resting and _is_still(self._resting[1], odometry)):
            self._resting = (t, odometry) if odometry else None
        stands = self._resting is not None and t - self._resting[0] > _PATIENCE_S
        support = self.leader.support
        for sighting in view.sightings:
            key = view.camera, sighting.landmark
            last_t, sudden = self._shown.get(key, (-math.inf, False))
            sudden = sudden if t - last_t < _PATIENCE_S else stands
            self._shown[key] = (
                t,
                sudden or t - support.get(sighting.landmark, -math.inf) < _PATIENCE_S,
            )


def _weigh(hypotheses: Sequence[Hypothesis], novelty: float = 1.0) -> None:
    """Share out the weight of those that accepted the same readings by their likelihoods."""
    groups = defaultdict(list)
    for hypothesis in hypotheses if len(hypotheses) > 1 else ():
        groups[frozenset(hypothesis.verdict.accepted)].append(hypothesis)
    for group in groups.values():
        before = np.array([h.log_weight for h in group])
        after = before + [novelty * h.verdict.log_likelihood for h in group]
        for hypothesis, log_weight in zip(
            group, after - logsumexp(after) + logsumexp(before), strict=True
        ):
            hypothesis.log_weight = float(log_weight)


def _is_vague(hypothesis: Hypothesis) -> bool:
    return bool(hypothesis.state.unchecked[ANGULAR, ANGULAR].trace() > 3 * _VAGUE_RAD**2)


def _twin_of(hypothesis: Hypothesis, others: Sequence[Hypothesis]) -> Hypothesis | None:
    return next((other for other in others if _are_twins(other, hypothesis)), None)


def _are_twins(a: Hypothesis, b: Hypothesis) -> bool:
    """Two mirror poses of a far marker may overlap, but one linear model does not serve both."""
    turn = dq.log(dq.multiply(a.state.pose, dq.conjugate(b.state.pose)))[ANGULAR]
    is_near = turn @ turn < tuned.linear_reach**2
    return is_near and a.verdict.accepted == b.verdict.accepted and a.distance(b) < _SAME


def _is_still(before: CameraState, after: CameraState) -> bool:
    if before.stretch != after.stretch:
        return False
    step = dq.multiply(dq.conjugate(before.path_from_camera), after.path_from_camera)
    return bool(np.abs(dq.log(step)).max() < _STILL)
