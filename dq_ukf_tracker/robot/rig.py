"""Compares a rig's cameras on the targets that they share, and outvotes one that contradicts."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..sensors.observation import Observation
from ..vision.markers.targets import Target
from ..vision.measurement.initial_poses import whole_groups
from . import faults
from .blocks import EXTRINSICS
from .hypotheses import Hypotheses
from .hypothesis import Doubt
from .landmarks import Landmarks
from .shared_target import STEADY_S, Disagreement, Finding, SharedTarget
from .state import RobotState
from .view import View

_MOST_POINTS, _MOST_TARGETS = 8, 3  # that are compared in one image
_HISTORY_S = 1.0  # of each camera's images, which bounds the time offset that can be learned
_SHAKING_S = 2 * STEADY_S  # images further apart than this give a disagreement no speed to speak of
_MOST_RETIMINGS = 3
_UNTRIED_PX = 20.0  # the error of a camera that joins a target, until it has been compared
_CALMING = 0.9  # the share of a disagreement that each comparison keeps
_TOGETHER_S = 0.002  # within which two images are of one instant
_PERIOD_S = 0.2  # between a camera's comparisons, unless it suddenly misses the prediction
_NEAR_PX, _SUDDEN, _MISS_GAIN = 1.5, 3.0, 0.1  # by so many pixels plus so many times its usual miss


class Offer(Protocol):
    """What a target's track tells the robot's filter."""

    def expectation(self) -> Array: ...
    def noise_factor(self, camera: int) -> float: ...
    def witnesses(self, t: float) -> Collection[int]: ...


class _Image(NamedTuple):
    view: View
    seen: Mapping[Target, Observation]


@dataclass
class _Camera:
    images: deque[_Image] = field(default_factory=deque)
    compared_t: float = -math.inf
    miss_px: float = 0.0  # a running mean


@dataclass
class _Pair:
    compared_t: float = -math.inf
    probation: int = 3  # comparisons that may go by before one agrees
    doubt: Doubt | None = None  # while the two contradict each other
    disagreement: Disagreement = field(default_factory=Disagreement)


class RigCheck:
    def __init__(self, robot: Hypotheses) -> None:
        self._robot = robot
        self._cameras: dict[int, _Camera] = defaultdict(_Camera)
        self._pairs: dict[frozenset[int], _Pair] = defaultdict(_Pair)

    def left_out(self) -> dict[int, bool]:
        """The fewest cameras without which none contradicts another, and whether that has lasted.

        In a tie it is the later camera, since the first gives the frame.
        """
        doubts, outvoted = {k: pair.doubt for k, pair in self._pairs.items() if pair.doubt}, {}
        while doubts:
            votes = Counter(camera for cameras in doubts for camera in cameras)
            worst = max(votes, key=lambda camera: (votes[camera], camera))
            outvoted[worst] = any(
                doubt.lasts for cameras, doubt in doubts.items() if worst in cameras
            )
            doubts = {cameras: doubt for cameras, doubt in doubts.items() if worst not in cameras}
        return outvoted

    def usable(
        self, view: View, seen: Mapping[Target, Observation], tracks: Mapping[Target, Offer]
    ) -> dict[Target, Observation]:
        """Extrinsics that were learned afresh are rough, and serve only if no other camera does."""
        leader, usable = self._robot.leader, {}
        widened = leader.state.widened
        for target in () if view.camera in {*self.left_out(), *leader.knocked()} else seen:
            others = (
                {*tracks[target].witnesses(view.t)} - {view.camera} if target in tracks else set()
            )
            best = min(((EXTRINSICS, k) in widened, k) for k in (view.camera, *others))
            if (EXTRINSICS, view.camera) not in widened or best[1] == view.camera:
                usable[target] = self._discounted(view, seen[target], others)
        return usable

    def _discounted(self, view: View, seen: Observation, others: set[int]) -> Observation:
        """With the disagreement as an error of its corners, or the target would seem to shake.

        Rays that miss count against the later camera alone, so that the other keeps its sharpness.
        """
        bias_px, camera = 0.0, view.camera
        period_s = view.t - [*self._cameras[camera].images][-2:][0].view.t if others else 0.0
        for other in others:
            pair = self._pairs[frozenset((other, camera))]
            if pair.probation > 0 and other < camera and view.t - pair.compared_t < _PERIOD_S:
                bias_px = _UNTRIED_PX
            rays_px, shape_px = pair.disagreement
            shape_px *= period_s < _SHAKING_S
            # Half of a bias, in the targets' measure of it, is a shift.
            bias_px = max(bias_px, math.hypot(2 * rays_px * (other < camera), shape_px))
        return replace(seen, bias_px=math.hypot(seen.bias_px, bias_px))

    def note(
        self,
        view: View,
        seen: Mapping[Target, Observation],
        tracks: Mapping[Target, Offer],
    ) -> None:
        """Take in what an image shows of the targets, before their filters do."""
        for pair in self._pairs.values():  # a doubt too brief to be named must not stay in force
            if pair.doubt and not pair.doubt.lasts and view.t - pair.doubt.until > _HISTORY_S:
                pair.doubt = None
        camera = self._cameras[view.camera]
        camera.images.append(_Image(view, seen))
        while view.t - camera.images[0].view.t > _HISTORY_S and len(camera.images) > 2:
            camera.images.popleft()
        shared = {
            other: targets
            for other, theirs in self._cameras.items()
            if other != view.camera and view.t - theirs.images[-1].view.t < _HISTORY_S
            if (targets := [k for k in seen if k in tracks and k in theirs.images[-1].seen])
        }
        if not shared:
            return
        pairs = {other: self._pairs[frozenset((other, view.camera))] for other in shared}
        target = next(iter(shared.values()))[0]
        miss_px = self._miss_px(view, seen[target], tracks[target])
        is_sudden = miss_px > _NEAR_PX + _SUDDEN * camera.miss_px
        camera.miss_px += _MISS_GAIN * (miss_px - camera.miss_px)
        is_open = any(p.probation > 0 or (p.doubt and not p.doubt.lasts) for p in pairs.values())
        is_settled = all(pair.doubt for pair in pairs.values())  # and costs several fits each time
        period_s = _HISTORY_S / 2 if is_settled else 0.0 if is_sudden else _PERIOD_S
        if view.t - camera.compared_t < period_s and not is_open:
            return
        # One other camera is enough, unless it takes a vote.
        for other in sorted(pairs, key=lambda other: pairs[other].compared_t):
            self._compare(view, other, pairs[other], shared[other][:_MOST_TARGETS], tracks)
            if pairs[other].compared_t == view.t:
                camera.compared_t = view.t
                if not (pairs[other].doubt or is_open):
                    break

    def _compare(
        self,
        view: View,
        other: int,
        pair: _Pair,
        targets: list[Target],
        tracks: Mapping[Target, Offer],
    ) -> None:
        """One target that agrees is enough, since another may have a second print."""
        finding: Finding | None = None
        for target in targets:
            states, track = self._robot.states, tracks[target]
            finding, *_ = (self._teach(state, view, other, target, track) for state in states)
            if finding is None or finding.agrees is not False:
                break
        if finding is None:
            return
        pair.compared_t, pair.probation = view.t, 0 if finding.agrees else pair.probation - 1
        if finding.agrees is False:
            since, _, images = pair.doubt or Doubt(view.t, view.t, 0)
            pair.doubt = Doubt(since, view.t, images + 1)
        elif finding.agrees:
            # A late camera agrees whenever the target pauses, which must not clear it.
            if pair.doubt and (pair.doubt.images < 3 or view.t - pair.doubt.until > _HISTORY_S):
                pair.doubt = None
            held = _CALMING * np.array(pair.disagreement)
            pair.disagreement = Disagreement(*np.maximum(finding.disagreement, held))
            if math.hypot(*finding.disagreement) > 2 * math.hypot(*held) + view.lens_px:
                later = self._cameras[max(view.camera, other)].images[-1].view
                for state in self._robot.states:
                    faults.doubt_extrinsics(state, later)

    def _teach(
        self, state: RobotState, view: View, other: int, target: Target, track: Offer
    ) -> Finding | None:
        """None if the images at hand do not suit."""
        origin = _landmarks_of(target).origin
        start = dq.conjugate(dq.multiply(track.expectation(), dq.pose(quaternion.IDENTITY, origin)))
        if not (views := self._views(state, view, other, target, start)):
            return None
        belief, corners, widened = state.belief.copy(), state.corners.copy(), state.widened

        def attempt(pose: Array) -> Finding:
            finding = Finding(False, is_retimed=True)
            for _ in range(_MOST_RETIMINGS):
                if not (
                    finding.is_retimed and (views := self._views(state, view, other, target, pose))
                ):
                    break
                shared = SharedTarget(views, [track.noise_factor(v.camera) for v in views])
                finding = shared.teach(state, pose)
            if not finding.agrees:
                state.belief, state.corners, state.widened = belief.copy(), corners.copy(), widened
            return finding

        if (finding := attempt(start)).agrees is not False:
            return finding
        # The track may be on the mirror pose, or a camera on another clock.
        for pose in views[-1].guess_poses(views[-1].sightings, origin):
            if (retry := attempt(pose)).agrees:
                return retry
        is_news = sum(faults.doubt_clock(state, camera) for camera in (view.camera, other))
        return retry if is_news and (retry := attempt(start)).agrees else finding

    def _views(
        self, state: RobotState, view: View, other: int, target: Target, pose: Array
    ) -> list[View]:
        """The other camera's nearest image in time, and this one's last two, if they suit."""

        def exposed_t(image: _Image) -> float:
            return image.view.t - state.lag_s(image.view)

        *earlier, latest = [*self._cameras[view.camera].images][-2:]
        theirs = [image for image in self._cameras[other].images if target in image.seen]
        nearest = min(theirs, key=lambda image: abs(exposed_t(image) - exposed_t(latest)))
        if earlier and exposed_t(nearest) < exposed_t(earlier[0]) + _TOGETHER_S:
            return []  # it has had its turn with the image before
        is_together = abs(exposed_t(nearest) - exposed_t(latest)) < _TOGETHER_S
        if earlier and is_together and view.t - earlier[0].view.t > STEADY_S:
            earlier = []
        range_m = float(np.linalg.norm(dq.translation(pose))) + 1e-9
        first, *between, last = (
            _view_of(state, i, target, range_m) for i in (nearest, *earlier, latest)
        )
        # The earlier image shares the latest one's persistent errors, so it needs the same markers.
        shown = {sighting.landmark for sighting in last.sightings}
        between = [
            replace(v, sightings=[s for s in v.sightings if s.landmark in shown]) for v in between
        ]
        views = [first, *(v for v in between if v.sightings), last]
        return views if first.sightings and last.sightings else []

    def _miss_px(self, view: View, seen: Observation, track: Offer) -> float:
        """Of the first marker or point from the prediction."""
        camera_from_first = dq.conjugate(self._robot.leader.state.first_from_camera(view))
        pose = dq.multiply(camera_from_first, track.expectation())
        miss = np.abs(seen.sensor(dq.transform_points(pose, seen.points[0])) - seen.readings[0])
        return float(miss.max()) / seen.pixel if seen.pixel else 0.0


@lru_cache(maxsize=64)
def _landmarks_of(target: Target) -> Landmarks:
    return Landmarks(target)


def _view_of(state: RobotState, image: _Image, target: Target, range_m: float) -> View:
    """A few whole markers or points. The layout's error counts as one of their corners'."""
    landmarks, seen = _landmarks_of(target), image.seen.get(target)
    if (seen := seen and seen.only(whole_groups(seen))) is None:
        return image.view
    position, angle = target.layout_sigmas
    slack_m = math.hypot(position, angle * landmarks.sizes.max(initial=0.0) / 2)
    focal_px = image.view.lens.focal_px if image.view.lens else 0.0
    seen.bias_px = math.hypot(seen.bias_px, slack_m * focal_px / range_m)
    followed = state.corners.followed(image.view.camera)
    sightings = landmarks.sightings(seen, _MOST_POINTS // (4 if target.markers else 1), followed)
    return replace(image.view, seen=seen, sightings=sightings)
