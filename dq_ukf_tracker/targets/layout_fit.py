"""What a body's `layout_error` does to its pose, and which of its markers are beyond that error.

The filter takes the layout as given, so an exact one loses no accuracy. A marker's offset is the
same in every image and never averages out, so its effect is added to the published covariance.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, apply, outer, transpose
from ..robot.corner_errors import ALL_CORNERS, CORNER_SHARE
from ..robot.gaussian import gate
from ..sensors.observation import Observation
from ..vision.markers.targets import Target

_PERIOD_S = 0.25  # the view changes little in this time
_FEW = 4  # among fewer markers, each that comes or goes changes the pose's error much
_CHECKS_TO_NAME = 3
_FALSE_ALARM, _SLIP_SIGMAS = 1e-3, 30.0  # that a sound marker seems shifted; a true shift's size


class _Model(NamedTuple):
    """Each marker's eight readings, scaled to unit noise."""

    H_pose: Array  # (markers, 8, 6)
    H_shift: Array  # (markers, 8, 3), for a shift in standard deviations
    misses: Array  # (markers, 8)
    covariances: Array  # (markers, 8, 8): of the noise, the lens and the layout


class LayoutFit:
    """Of one camera's view of a target that has several markers."""

    def __init__(self, target: Target) -> None:
        self.allowance = np.zeros((6, 6))  # for the pose of the filter's centre
        self._variances = np.repeat(target.layout_sigmas, 3) ** 2
        size = max(marker.size for marker in target.markers)
        self._slack_m = math.hypot(
            target.layout_sigmas.position, target.layout_sigmas.angle * size / 2
        )
        self._count = len(target.markers)
        self._strays: Counter[int] = Counter()  # markers, by the checks that each has failed
        self._misfits = 0  # checks in a row in which the markers that were used disagreed
        self._t, self._shown = -math.inf, b""

    @property
    def moved(self) -> list[int]:
        return [marker for marker, checks in self._strays.items() if checks >= _CHECKS_TO_NAME]

    @property
    def misfits(self) -> bool:
        return self._misfits >= _CHECKS_TO_NAME

    def screened(self, seen: Observation, px_per_m: float) -> Observation | None:
        """Without the stray markers, and with the room that the gates must leave for the others."""
        seen = replace(seen, slack=self._slack_m * px_per_m * seen.pixel)
        if not self._strays or seen.ids is None:
            return seen
        return seen.only(~np.isin(seen.ids[:, 0] // 4, list(self._strays)))

    def note(
        self, t: float, seen: Observation, first_from_target: Array, centre: Array, lens_px: float
    ) -> None:
        """Take in all that an image showed, and the pose that the filter made of it."""
        if seen.ids is None or not seen.pixel:
            return
        shown = seen.ids.tobytes() if seen.ids.size < 4 * _FEW else b""
        if abs(t - self._t) < _PERIOD_S and shown == self._shown:
            return
        self._t, self._shown = t, shown
        markers, seen = _by_marker(seen, self._count)
        if not len(markers):
            return
        points = dq.transform_points(first_from_target, seen.points)
        projection = seen.projected(points)
        middle = dq.transform_points(first_from_target, centre[None])
        weights = seen.whitening

        def jacobian(levers: Array) -> Array:
            return weights @ projection.H_screw(levers).reshape(len(levers), 8, 6)

        H_pose, H_marker = (
            jacobian(points - middle),
            jacobian(points - points.mean(1, keepdims=True)),
        )
        misses = apply(weights, (seen.readings - projection.readings).reshape(-1, 8))
        corner_px2 = (CORNER_SHARE * lens_px) ** 2 + seen.bias_px**2
        lasting = seen.pixel**2 * (corner_px2 * np.eye(8) + lens_px**2 * ALL_CORNERS)
        placed = H_marker * self._variances @ transpose(H_marker)
        covariances = np.eye(8) + weights @ lasting @ transpose(weights) + placed

        model = _Model(H_pose, H_marker[..., :3] * self._variances[0] ** 0.5, misses, covariances)
        used = ~np.isin(markers, list(self._strays))
        if len(markers) > 2:
            self._judge(markers, _strays(model))
        if not used.any():
            return
        # The least-squares pose takes the share `gains` of each marker's error.
        model = _Model(*(own[used] for own in model))
        gains = np.linalg.pinv((transpose(model.H_pose) @ model.H_pose).sum(axis=0)) @ transpose(
            model.H_pose
        )
        excess, shifts = _excess(model)
        errors = placed[used] + (excess > 1)[:, None, None] * outer(apply(model.H_shift, shifts))
        self.allowance = (gains @ errors @ transpose(gains)).sum(axis=0)
        if used.sum() > 1:
            self._misfits = (self._misfits + 1) * bool(excess.max() > 1)

    def _judge(self, markers: Array, is_stray: Array) -> None:
        for marker, strays in zip(markers.tolist(), is_stray.tolist(), strict=True):
            if strays:
                self._strays[marker] += 1
            else:
                self._strays.pop(marker, None)


def _by_marker(seen: Observation, count: int) -> tuple[Array, Observation]:
    """The markers whose corners were all read, and those readings with a group for each."""
    assert seen.ids is not None
    if seen.points.shape[1] == 4:
        return seen.ids[:, 0] // 4, seen
    ids = seen.ids[:, 0]
    markers = np.flatnonzero(np.bincount(ids // 4, minlength=count)[:count] == 4)
    rows = np.argsort(ids)[np.isin(np.sort(ids) // 4, markers)].reshape(-1, 4)
    whitening = np.einsum("ij,gikl->gikjl", np.eye(4), seen.whitening[rows]).reshape(-1, 8, 8)
    parts = {"points": seen.points[rows, 0], "readings": seen.readings[rows, 0]}
    return markers, replace(seen, whitening=whitening, **parts)


def _strays(model: _Model) -> Array:
    """A minority without which the others fit one pose. If there is none, no marker is to blame."""
    kept = np.ones(len(model.misses), bool)
    while 2 * kept.sum() > len(kept):
        excess, _ = _excess(_Model(*(own[kept] for own in model)))
        if excess.max() < 1:
            return ~kept
        kept[np.flatnonzero(kept)[excess.argmax()]] = False
    return np.zeros(len(kept), bool)


def _excess(model: _Model) -> tuple[Array, Array]:
    """Each marker's chi-square against the pose of the others, over its gate, and the shift that
    would explain it. A shift is the usual slip, so it has a keener test of its own.
    """
    H_pose, H_shift, misses, covariances = model
    precisions = np.linalg.inv(covariances)
    weighed = precisions @ H_pose
    covariance = np.linalg.pinv((transpose(H_pose) @ weighed).sum(axis=0))
    pose = covariance @ apply(transpose(weighed), misses).sum(axis=0)
    # The misses about the best pose, weighed, and their covariance.
    left = apply(precisions, misses - H_pose @ pose)
    spared = precisions - weighed @ covariance @ transpose(weighed)
    anyhow = (left * apply(np.linalg.inv(spared + 1e-6 * precisions), left)).sum(axis=1)
    gradient, information = apply(transpose(H_shift), left), transpose(H_shift) @ spared @ H_shift
    shifts = apply(np.linalg.inv(information + np.eye(3) / _SLIP_SIGMAS**2), gradient)
    return np.maximum(
        anyhow / gate(8), (gradient * shifts).sum(axis=1) / gate(3, _FALSE_ALARM)
    ), shifts
