"""The target that is the robot's map: the map filter, taken through the steps of one image."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..robot import fix, motion
from ..robot.fix import Fix, Moments
from ..robot.inputs import CameraPrior, Odometer, View
from ..robot.localizer import Localizer
from ..robot.readings import UP
from ..robot.state import LAG, OFFSET, READOUT
from ..sensors.cameras.camera import Camera
from ..sensors.observation import Observation
from ..vision.markers.targets import Target, Targets
from ..vision.measurement.forecast import Predictions
from . import map_views
from .checks.map import map_notices
from .estimate import Estimate, Status, Statuses
from .rig import KNOCKED, MISPLACED

ROBOT = Target("robot")  # what the robot's own estimates are of
_STEP_S, _MOST_STEPS = 0.5, 20  # after a pause of the images, the odometry is followed in steps
_RECENT_S = 1.0  # a marker that was in view so lately is looked for in every image

OdometerAt = Callable[[float], Odometer | None]


class _Image(NamedTuple):
    """What is reported of an image, but for the poses."""

    t: float
    status: Status
    residual: float
    rejected: int
    unseen_s: float  # since a marker was last accepted
    mount: Array | None


def map_named(name: str, targets: Targets) -> Target:
    """The target that `localize_on` names."""
    found = next((k for k in targets.listed if name in (k.name, k.frame_id)), None)
    if found is None:
        static = ", ".join(k.name for k in targets.listed if k.motion == "static") or "none"
        raise InputError(
            f'localize_on is "{name}", which is no target; the static targets are: {static}'
        )
    if found.motion != "static":
        raise InputError(
            f'localize_on is "{name}", which is no static target; give it motion: static'
        )
    if any(target.name.lower() == ROBOT.name for target in targets.listed):
        raise InputError(
            'with localize_on, "robot" names the robot\'s own track; rename that target'
        )
    return found


class MapTrack:
    """Call `predict`, perhaps `expected`, and then `update` for each image."""

    def __init__(self, target: Target, records: bool = False) -> None:
        self.target = target
        layout, self._centre = map_views.layout_of(target)
        self._localizer = Localizer(layout, records)
        self._view: View  # of the latest image, without what it showed
        self._odometer_t = math.nan  # when the odometry was last read
        self._fixes: list[tuple[float, Fix]] = []
        self._image: _Image | None = None
        self._seen_t, self._times_seen = -math.inf, 0
        self._shown: dict[int, dict[int, float]] = {}  # by camera: when each part was last in view
        self._in_view: dict[int, tuple[float, list[int]]] = {}  # by camera: until when, and what
        self._statuses = Statuses()

    @property
    def is_started(self) -> bool:
        return bool(self._localizer.hypotheses)

    @property
    def notices(self) -> dict[str, str]:
        return map_notices(self.target, self._localizer.hypotheses[0]) if self.is_started else {}

    def camera_faults(self) -> dict[int, str]:
        if not self.is_started:
            return {}
        leader = self._localizer.hypotheses[0]
        return dict.fromkeys(leader.state.misplaced, MISPLACED) | dict.fromkeys(
            leader.knocked(), KNOCKED
        )

    def markers_in_view(self) -> dict[int, bool]:
        """By their index in the target, whether each agrees with the map."""
        leader, t = self._localizer.hypotheses[0], self._view.t
        return {
            part: (camera, part) not in leader.doubts
            for camera, (until, parts) in self._in_view.items()
            for part in parts
            if t <= until
        }

    def times(self, camera: int) -> dict[str, tuple[float, float]]:
        """What has been learned of a camera: each parameter's value and standard deviation."""
        belief = self._localizer.hypotheses[0].state.belief if self.is_started else None
        if belief is None:
            return {}
        own = belief.blocks.get(("camera", camera))
        indices = {} if own is None else {"time_offset": own[LAG], "readout_time": own[READOUT]}
        indices |= {} if camera else {"time_offset": belief.blocks[OFFSET][0]}
        return {
            name: (float(belief.mean[k]), max(float(belief.covariance[k, k]), 0.0) ** 0.5)
            for name, k in indices.items()
        }

    def predict(
        self, t: float, camera: int, prior: CameraPrior, place: Array, odometer_at: OdometerAt
    ) -> None:
        """Carry the robot to the exposure of a camera's image, which is at `place` on the rig."""
        offset_s = self.times(0).get("time_offset", prior.offset)[0]
        offset_s += self.times(camera).get("time_offset", prior.lag)[0] if camera else 0.0
        self._view = View(t, camera, prior, place, offset_s)
        for dt, odometer in _steps(self._odometer_t, t - offset_s, odometer_at):
            self._localizer.predict(dt, odometer)
        self._odometer_t = t - offset_s

    def expected(self, camera: Camera) -> Predictions | None:
        if not self.is_started:
            return None
        state, view = self._localizer.hypotheses[0].state, self._view
        recent = self._shown.get(view.camera, {})
        return map_views.expected(state, view, camera, self.target, self._centre, recent)

    def update(
        self,
        seen: Observation | None,
        camera: Camera | None,
        stamp: float,
        patience_s: float,
        searched: bool,
    ) -> None:
        """`patience_s` is for how long this image says what its camera sees."""
        localizer, t, number = self._localizer, self._view.t, self._view.camera
        shown = {p: at for p, at in self._shown.get(number, {}).items() if t - at < _RECENT_S}
        view = map_views.view_of(self._view, seen, camera, localizer.layout, self._centre, shown)
        if searched and self._times_seen == 1 and shown and not view.sightings:
            localizer.hypotheses, self._times_seen = [], 0  # it was a chance decode
        localizer.update(view)
        in_view = (
            []
            if seen is None or seen.ids is None
            else localizer.layout.part_of(seen.ids[:, 0]).tolist()
        )
        self._shown[number] = shown | dict.fromkeys(in_view, t)
        if not self.is_started:
            self._fixes, self._image = [], None
            return
        leader = localizer.hypotheses[0]
        accepted = [s for s in view.sightings if s.part in leader.outcome.accepted]
        status = Status.PARTIAL if accepted else Status.COASTING
        if sum(len(sighting.whitening) for sighting in accepted) >= 8:
            status = Status.TRACKING
        if accepted:
            self._seen_t, self._times_seen = t, self._times_seen + 1
        best = self._statuses.note(number, status, t, patience_s)
        self._in_view[number] = t + patience_s, in_view
        odometer, rejected = leader.state.odometer, len({*leader.outcome.rejected} - {UP})
        mount = self._image and self._image.mount if odometer is None else odometer.base_from_camera
        residual = leader.outcome.residual / (view.pixel or 1.0)
        self._image = _Image(stamp, best, residual, rejected, t - self._seen_t, mount)
        self._fixes = fix.mark(localizer.hypotheses, view, self._image)

    def robot(self, base_from_camera: Array | None, most_unseen_s: float) -> Estimate | None:
        """The base in the map at the latest image. By default it is the odometry's child frame."""
        if self._image is None or not _is_known(self._image, self._fixes[0][1], most_unseen_s):
            return None
        return self._robot(self._image, self._fixes, base_from_camera)

    def in_camera(self, most_unseen_s: float) -> Estimate | None:
        """The map as a target at the latest image, unless it has been out of view for too long."""
        if self._image is None or self._image.unseen_s > most_unseen_s:
            return None
        return self._in_camera(self._image, self._fixes)

    def ahead(self, t: float, odometer_at: OdometerAt, most_unseen_s: float) -> Estimate | None:
        """As `in_camera`, extrapolated. Nothing changes."""
        if self._image is None or t <= self._view.t or t - self._seen_t > most_unseen_s:
            return self.in_camera(most_unseen_s) if t - self._seen_t <= most_unseen_s else None
        steps, fixes = _steps(self._odometer_t, t - self._view.offset_s, odometer_at), []
        for hypothesis, (share, _) in zip(self._localizer.hypotheses, self._fixes, strict=True):
            state = hypothesis.state.copy()
            for dt, odometer in steps:
                motion.predict(state, dt, odometer)
            motion.shake_anew(state)
            fixes.append((share, Fix.of(state, self._view)))
        return self._in_camera(_Image(t, Status.COASTING, math.nan, 0, 0.0, None), fixes)

    def map_from_world(self, now: Odometer) -> Array | None:
        """The odometry's frame in the map. It follows any jump since the latest image."""
        if not self._fixes or now.world_from_base is None:
            return None
        own = self._fixes[0][1]
        if own.odometer is None or own.odometer.stretch != now.stretch:
            return None
        base = self._uncentred(dq.multiply(own.map_from_path(own.odometer), now.path_from_base))
        return dq.multiply(base, dq.conjugate(now.world_from_base))

    def smoothed(self, most_unseen_s: float) -> Iterator[Estimate]:
        """The map's estimates and the robot's, along the account that has won in the end."""
        if not self.is_started:
            return
        past = self._localizer.hypotheses[0].state.belief.smoothed()
        images = {
            image.t: (image, own.smoothed(*moments)) for (image, own), *moments in [*past][::-1]
        }
        for image, own in images.values():
            if image.unseen_s <= most_unseen_s:
                yield self._in_camera(image, [(1.0, own)])
            if _is_known(image, own, most_unseen_s):
                yield self._robot(image, [(1.0, own)], None)

    def _robot(
        self, image: _Image, fixes: list[tuple[float, Fix]], mount: Array | None
    ) -> Estimate:
        mount = image.mount if mount is None else mount
        if mount is not None and np.array_equal(mount, dq.IDENTITY):
            mount = None  # the odometry is the camera's own
        found = fix.about_first([(share, own.base_in_map(mount)) for share, own in fixes])
        return _estimate(ROBOT, image, found._replace(pose=self._uncentred(found.pose)))

    def _in_camera(self, image: _Image, fixes: list[tuple[float, Fix]]) -> Estimate:
        found = fix.about_first([(share, own.map_in_camera(self._centre)) for share, own in fixes])
        return replace(_estimate(self.target, image, found), own_twist_covariance=np.zeros((6, 6)))

    def _uncentred(self, pose: Array) -> Array:
        return dq.pose(dq.real(pose), dq.translation(pose) + self._centre)


def _is_known(image: _Image, own: Fix, most_unseen_s: float) -> bool:
    return own.odometer is not None or image.unseen_s <= most_unseen_s


def _estimate(target: Target, image: _Image, found: Moments) -> Estimate:
    parts = dq.translation(found.pose), dq.real(found.pose), found.twist[:3], found.twist[3:]
    return Estimate(
        target,
        image.t,
        image.status,
        *parts,
        found.covariance,
        image.residual,
        None,
        image.rejected,
    )


def _steps(
    start: float, end: float, odometer_at: OdometerAt
) -> list[tuple[float, Odometer | None]]:
    """Each step's length in time, and the odometry at its end."""
    last = odometer_at(end)
    if not abs(end - start) > _STEP_S:
        return [(0.0 if math.isnan(start) else end - start, last)]
    count = min(math.ceil(abs(end - start) / _STEP_S), _MOST_STEPS)
    stops = [(t, odometer_at(t)) for t in np.linspace(start, end, count + 1)[1:-1].tolist()]
    # Odometry that has been forgotten by now did not stop.
    stops = [(t, odometer) for t, odometer in stops if odometer is not None] + [(end, last)]
    times = [start, *(t for t, _ in stops)]
    return [(t - before, odometer) for before, (t, odometer) in zip(times, stops, strict=False)]
