"""Learns each further camera's place and times from targets that two cameras see, and leaves out a
camera that contradicts the others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import frame_jacobian, point_jacobian
from ..arrays import Array
from ..kernels import rigid
from ..robot.timing import Timing
from ..robot.update import gate
from ..sensors.mirror import at_rest
from ..sensors.observation import Observation, Viewpoint
from ..targets.witness import Witness
from ..vision.markers.targets import Target
from ..vision.measurement.initial_poses import whole_groups
from .rig import LAG_SIGMA_S, RigCamera, place_sigmas
from .track import Track

_LAG, _READOUT = 6, 7  # they follow a screw from the camera's given place, in its own axes
_CALIBRATED = 0.25  # of `place_sigmas`, which a rig is trusted to until its images show more
_MEMORY_S = 20.0  # the lenses' errors pass for the rig's, and change as the targets move
# One other camera alone may have the range wrong by this share, and the mirror pose, so neither
# teaches the rig anything.
_RANGE_SHARE, _TILT_RAD = 0.05, 0.5
_MOST_POINTS, _MOST_TARGETS = 8, 3  # that are looked at in one image
_LASTING_S, _LASTING_IMAGES = 0.5, 3  # a shorter contradiction may be a jump of the target
_TOGETHER_S = 0.1  # within which two cameras' images triangulate
_CALMING = 0.1  # the share of a discord that each image forgets
_SURPRISING = 1e-3
_PERIOD_S, _NEAR_PX = 0.2, 1.5  # between checks of a camera whose images are so near the prediction


class _Line(NamedTuple):
    """A few points' misses from the prediction, and their slopes."""

    misses: Array
    by_target: Array  # by its pose
    by_camera: Array  # by its place and its two times
    errors: Array  # their covariance from noise, lenses and the other cameras' places
    middle: Array  # takes their mean, which shows a wrong place and hardly the mirror pose


@dataclass
class _Fit:
    """Of one camera. The first one's stays at zero."""

    mean: Array
    covariance: Array
    sigmas: Array  # (6,) how far its place may be off and still be sound
    share: float = _CALIBRATED  # of those, that it is taken to be off
    t: float = -math.inf
    agreed_t: float = -math.inf
    contradicts: list[float] = field(default_factory=list)  # the first and the latest such times
    is_left_out: bool = False
    discord_px2: float = 0.0  # by how much it has lately missed what the others saw
    surprises: int = 0  # images in a row that a calibrated rig would not give

    def learn(self, t: float, line: _Line, spread: Array, is_surprising: bool) -> None:
        """One step of a Kalman filter. `spread` is the misses' covariance for an exact rig."""
        kept = math.exp(-max(t - self.t, 0.0) / _MEMORY_S) if self.t > -math.inf else 1.0
        # A calibrated rig is used as given. Its error is learned only to keep it out of the times.
        misses = line.misses - (self.share < 1) * line.by_camera[:, :6] @ self.mean[:6]
        fading, self.t = np.append(np.full(6, kept), [1.0, 1.0]), t
        mean, covariance = fading * self.mean, fading[:, None] * self.covariance * fading
        misses = misses - line.by_camera @ (mean - self.mean)
        fresh, self.surprises = (1 - kept**2) * self.share**2, (self.surprises + 1) * is_surprising
        if self.surprises >= _LASTING_IMAGES:
            fresh, self.share = fresh + 1 - self.share**2, 1.0
        covariance[:6, :6] += fresh * np.diag(self.sigmas**2)
        spread = spread + line.by_camera @ covariance @ line.by_camera.T
        if _chi_square(misses, spread) < gate(len(misses)):
            gain = np.linalg.solve(spread, line.by_camera @ covariance).T
            mean, covariance = mean + gain @ misses, covariance - gain @ spread @ gain.T
        self.mean, self.covariance = mean, covariance


class RigFit:
    def __init__(self) -> None:
        self._fits: dict[int, _Fit] = {}
        self._checks = 0

    def is_left_out(self, camera: int) -> bool:
        return camera in self._fits and self._fits[camera].is_left_out

    def times(self, camera: int) -> dict[str, tuple[float, float]]:
        """Each parameter's value and standard deviation."""
        fit = self._fits.get(camera)
        names = {"time_offset": _LAG, "readout_time": _READOUT} if fit else {}
        return {n: (fit.mean[k], fit.covariance[k, k] ** 0.5) for n, k in names.items() if fit}

    def viewpoint(
        self, source: RigCamera, place: Array, delay_s: float, readout_s: float | None
    ) -> Viewpoint:
        """Of an image that is taken in `delay_s` before its own time, by its camera's clock."""
        fit = self._fit_of(source, place, readout_s)
        if not source.number:
            return Viewpoint(0, dq.IDENTITY, delay_s, None, np.zeros((8, 8)))
        # What is learned of the place is not relied on in the covariance.
        errors = np.diag(np.append((fit.share * fit.sigmas) ** 2, fit.covariance.diagonal()[6:]))
        if fit.share == 1:
            place = dq.multiply(place, dq.exp(fit.mean[:6]))
        return Viewpoint(source.number, place, delay_s - fit.mean[_LAG], fit.mean[_READOUT], errors)

    def check(
        self,
        t: float,
        viewpoint: Viewpoint,
        seen: Mapping[Target, Observation],
        tracks: Mapping[Target, Track],
        lens_px: float,
    ) -> tuple[bool, list[Track]]:
        """Learn from an image. Gives whether to use it, and tracks that rest on a wrong camera."""
        fit = self._fits[viewpoint.camera]
        shared = [
            track
            for target, own in seen.items()
            if (track := tracks.get(target)) and whole_groups(own).any()
            if track.witnesses(t).keys() - {viewpoint.camera}
        ]
        if not shared:
            return not fit.is_left_out, []
        is_trusted = t - fit.agreed_t < _PERIOD_S and not (fit.contradicts or fit.is_left_out)
        if is_trusted and _miss_px(seen[shared[0].target], viewpoint, shared[0]) < _NEAR_PX:
            return True, []
        self._checks += 1
        turn = self._checks // len(self._fits) % len(shared)
        for track in [*shared[turn:], *shared[:turn]][:_MOST_TARGETS]:
            own = replace(seen[track.target], viewpoint=viewpoint)
            if (agrees := self._agrees(t, own, track, lens_px)) is not False:
                if agrees:
                    fit.contradicts, fit.is_left_out, fit.agreed_t = [], False, t
                return not fit.is_left_out, []
        fit.contradicts = [*fit.contradicts[: _LASTING_IMAGES - 1], t]
        if len(fit.contradicts) < _LASTING_IMAGES or t - fit.contradicts[0] < _LASTING_S:
            return False, []
        return False, self._vote(t, fit, shared)

    def discounted(
        self, t: float, camera: int, seen: Observation, track: Track | None
    ) -> Observation:
        """Beside an earlier camera of the rig, a later one is believed as far as it has agreed."""
        if track is None or min(track.witnesses(t), default=camera) >= camera:
            return seen
        # Half of a bias, in the filter's measure of it, is a shift.
        return replace(
            seen, bias_px=math.sqrt(seen.bias_px**2 + 4 * self._fits[camera].discord_px2)
        )

    def _vote(self, t: float, fit: _Fit, shared: list[Track]) -> list[Track]:
        """The minority is left out. In a tie it is the later camera, as the first is the frame."""
        witnesses = {camera for track in shared for camera in track.witnesses(t)}
        opposed = {
            k
            for k, own in self._fits.items()
            if own.contradicts and t - own.contradicts[-1] < 2 * _LASTING_S
        }
        witnesses -= opposed
        if (len(opposed), -min(opposed)) <= (len(witnesses), -min(witnesses, default=0)):
            fit.is_left_out = True
            return []
        for camera, own in self._fits.items():
            if camera in witnesses | opposed:
                own.contradicts, own.is_left_out = [], camera in witnesses
        return shared

    def _fit_of(self, source: RigCamera, place: Array, readout_s: float | None) -> _Fit:
        if source.number not in self._fits:
            sigmas = np.repeat(place_sigmas(place), 3)
            times = [LAG_SIGMA_S, Timing().readout.first_sigma if readout_s is None else 0.0]
            covariance = np.diag([*_CALIBRATED * sigmas, *times]) ** 2 * bool(source.number)
            mean = np.array([*np.zeros(6), source.lag_s, readout_s or 0.0])
            self._fits[source.number] = _Fit(mean, covariance, sigmas)
        return self._fits[source.number]

    def _agrees(self, t: float, seen: Observation, track: Track, lens_px: float) -> bool | None:
        """Whether an image agrees with a track, which it then learns from. None if the track is
        too vague to tell.
        """
        assert seen.viewpoint is not None
        camera, line = seen.viewpoint.camera, _line(seen, track, lens_px)
        fit, others = self._fits[camera], [w for k, w in track.witnesses(t).items() if k != camera]
        *earlier, last = sorted(others, key=lambda witness: witness.t)
        prior = track.filter.expected_covariance()
        if not (earlier and last.t - earlier[-1].t < _TOGETHER_S):
            prior = prior + _unsettled(track, last)
        predicted = line.by_target @ prior @ line.by_target.T
        spread = predicted + line.errors

        miss, by_camera = line.middle @ line.misses, line.middle @ line.by_camera
        sound = by_camera * np.append(fit.sigmas**2, fit.covariance.diagonal()[6:]) @ by_camera.T
        around = line.middle @ spread @ line.middle.T
        if _chi_square(miss, around + sound) > gate(len(miss)):
            return False
        variances, axes = np.linalg.eigh(line.middle @ predicted @ line.middle.T)
        if variances[0] > sound.trace():
            return None
        if camera:
            discord = (
                max((axes[:, 0] @ miss) ** 2 - variances[0], 0.0) / (seen.pixel or math.inf) ** 2
            )
            fit.discord_px2 = max(discord, fit.discord_px2 + _CALMING * (discord - fit.discord_px2))
            calibrated = around + _CALIBRATED**2 * sound
            fit.learn(t, line, spread, _chi_square(miss, calibrated) > gate(len(miss), _SURPRISING))
        return True


def _miss_px(seen: Observation, viewpoint: Viewpoint, track: Track) -> float:
    """Of the first marker or point from the prediction."""
    place = rigid.inverse(at_rest(viewpoint.place)[:2])
    position, orientation = rigid.compose(place, track.filter.expected_state()[:2])
    points = seen.points[0] @ quaternion.matrix_from_quaternion(np.array(orientation)).T + position
    miss = np.abs(seen.sensor(points) - seen.readings[0]).max()
    return miss / seen.pixel if seen.pixel else math.inf


def _line(seen: Observation, track: Track, lens_px: float) -> _Line:
    assert seen.viewpoint is not None
    view, seen, own = seen.viewpoint, seen.only(whole_groups(seen)) or seen, track.filter
    count, width = seen.points[..., 0].size, seen.readings.shape[-1]
    chosen = np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int)
    position, orientation, velocity, spin = map(np.array, own.expected_state())
    arms = quaternion.rotate(orientation, seen.points.reshape(-1, 3)[chosen])
    shares = np.zeros(count) if seen.row_shares is None else seen.row_shares.ravel()
    shares, by_pose = shares[chosen, None], point_jacobian(arms)
    rates = by_pose @ np.concatenate([velocity, spin])
    readout_s = own.readout_s if view.readout_s is None else view.readout_s
    points = position + arms + (view.delay_s + readout_s * shares) * rates
    expected, by_point = seen.projected(points)

    by_camera = np.zeros((len(points), 3, 8))
    by_camera[..., :6] = -point_jacobian(points) @ dq.adjoint(view.place)
    if own.is_moving:  # or the noise of its twist would pass for a delay
        by_camera[..., _LAG], by_camera[..., _READOUT] = -rates, shares * rates
    centre = quaternion.rotate(orientation, np.array(own.body.centre))
    by_centre = (by_point @ point_jacobian(arms - centre)).reshape(-1, 6)
    precision = (seen.whitening**2).sum() / seen.whitening.any(axis=-1).sum()
    factor = (
        own.errors_by_camera[view.camera].noise_factor
        if view.camera in own.errors_by_camera
        else 1.0
    )
    noise = factor**2 / precision + (lens_px * seen.pixel) ** 2
    return _Line(
        (seen.readings.reshape(count, -1)[chosen] - expected).ravel(),
        (by_point @ by_pose).reshape(-1, 6),
        (by_point @ by_camera).reshape(-1, 8),
        by_centre @ own.lasting_error @ by_centre.T + noise * np.eye(len(by_centre)),
        np.tile(np.eye(width), len(points)) / len(points),
    )


def _unsettled(track: Track, only: Witness) -> Array:
    """The covariance (6, 6) of a slide along one camera's ray, and of a turn about what it sees."""
    position, orientation, _, _ = map(np.array, track.filter.expected_state())
    arm = dq.transform_points(dq.pose(orientation, np.zeros(3)), only.middle[None])[0]
    slide = np.append(position + arm - dq.translation(only.place), np.zeros(3))
    causes = np.column_stack([_RANGE_SHARE * slide, _TILT_RAD * frame_jacobian(-arm)[:, 3:]])
    return causes @ causes.T


def _chi_square(miss: Array, covariance: Array) -> float:
    return float(miss @ np.linalg.solve(covariance, miss))
