"""What the keyframes measured, and how far each measurement is believed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, apply, squared_norm
from ...vision.markers.marker import Marker
from ...vision.markers.targets import Target

# Of the chi-square distribution, by its degrees of freedom: the median, and the 99.9% point.
MEDIAN_CHI2 = {2: 1.386, 3: 2.366, 6: 5.348, 8: 7.344}
GATE_CHI2 = {1: 10.83, 2: 13.82, 3: 16.27, 6: 22.46, 8: 26.12}
_NOISE_RANGE_PX = 2e-3, 100.0


class Part(NamedTuple):
    """The least that is known to be rigid: one marker, or all of a target's lone points."""

    target: Target | None  # None for an unlisted marker
    marker: Marker | None


@dataclass(frozen=True, eq=False)
class Sightings:
    """n groups of four points, each of one part in one view. A smaller one repeats its first."""

    view: Array  # (n,)
    camera: Array  # (n,) of the rig
    part: Array  # (n,)
    is_square: Array  # (n,) the points are a marker's four corners
    ids: Array  # (n, 4) names of the points, unique among all parts
    points: Array  # (n, 4, 3) in the part's frame
    pixels: Array  # (n, 4, 2)
    skew_px_s: Array  # (n, 4, 2) how far a second of readout time would have moved them
    flow_px_s: Array  # (n, 4, 2) their velocity; only a rig needs it
    axes: Array  # (n, 8, 8) rows along which the errors are independent
    variances: Array  # (n, 8) px^2 along those, as far as the sensor knows; infinite for padding
    lone: bool  # each point may be wrong by itself, as another detector's may

    def __len__(self) -> int:
        return len(self.view)

    def __getitem__(self, rows: Array | np.bool_) -> Sightings:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    @staticmethod
    def of(
        part: Array, is_square: Array, ids: Array, points: Array, pixels: Array, *errors: Array
    ) -> Sightings:
        """Of one image. `errors` are the axes and variances; without them, the points are lone."""
        zeros, still = 0 * part, np.zeros_like(pixels)
        padding = (ids == ids[:, :1]) & (np.arange(4) > 0)
        unknown = np.tile(np.eye(8), (len(part), 1, 1)), np.where(padding, np.inf, 0).repeat(2, 1)
        axes, variances = errors or unknown
        named = zeros, zeros, part, is_square, ids, points
        return Sightings(*named, pixels, still, still, axes, variances, not errors)

    @staticmethod
    def joined(pieces: Sequence[Sightings]) -> Sightings:
        arrays = {name: np.concatenate([getattr(p, name) for p in pieces]) for name in _ARRAYS}
        return Sightings(**arrays, lone=pieces[0].lone)

    @property
    def real(self) -> Array:
        """(n, 4): which points are not padding."""
        return np.isfinite(self.variances[:, ::2])

    @property
    def size_px(self) -> Array:
        """(n,): the root of a marker's area in the image."""
        a, b = (self.pixels[:, k + 2] - self.pixels[:, k] for k in (0, 1))
        return np.sqrt(np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2)

    @property
    def growth(self) -> Array:
        """(n, 4, 2): how the corners move if a marker's edges are seen a pixel too far out."""
        sides = [self.pixels - np.roll(self.pixels, shift, axis=1) for shift in (1, -1)]
        a, b = (side / (np.linalg.norm(side, axis=-1, keepdims=True) + 1e-9) for side in sides)
        sines = np.maximum(np.abs(a[..., :1] * b[..., 1:] - a[..., 1:] * b[..., :1]), 0.1)
        return (a + b) / sines * self.is_square[:, None, None]

    def whitening(self, noise_px: float) -> Array:
        """(n, 8, 8), with `noise_px` on top of what the sensor knows."""
        return self.axes / np.sqrt(self.variances + noise_px**2)[..., None]

    def robust(self, whitened: Array) -> tuple[Array, Array]:
        """Each group's loss (n,), and the factors (n, 8) that weigh its whitened errors down."""
        freedom = 2 if self.lone else 8
        loss, factors = robust(whitened.reshape(-1, freedom))
        return loss.reshape(len(self), -1).sum(axis=1), factors.reshape(-1, 8)

    def noise_px(self, errors: Array, unknowns: int) -> float:
        """The noise that gives errors (n, 4, 2) their due median, after a fit of `unknowns`."""
        freedom, count = 2 if self.lone else 8, 2 * self.real.sum()
        used = np.isfinite(self.variances).reshape(-1, freedom)[:, 0]
        squares = (apply(self.axes, errors.reshape(-1, 8)) ** 2).reshape(-1, freedom)[used]
        variances = self.variances.reshape(-1, freedom)[used]
        goal = MEDIAN_CHI2[freedom] * max(count - unknowns, 1) / count
        low, high = _NOISE_RANGE_PX
        for _ in range(12):
            middle = (low * high) ** 0.5
            too_low = np.median((squares / (variances + middle**2)).sum(axis=1)) > goal
            low, high = (middle, high) if too_low else (low, middle)
        return high


_ARRAYS = [field.name for field in fields(Sightings) if field.name != "lone"]


def robust(whitened: Array) -> tuple[Array, Array]:
    """The loss of errors (n, d), square within the gate and logarithmic beyond, and their factors.

    Good measurements keep their whole weight, and a blunder's gradient fades as it grows.
    """
    chi2, gate = squared_norm(whitened), GATE_CHI2[whitened.shape[1]]
    excess = np.maximum(chi2 / gate, 1.0)
    factors = np.repeat(excess[:, None] ** -0.5, whitened.shape[1], axis=1)
    return np.minimum(chi2, gate) + gate * np.log(excess), factors


def rows_by(labels: Array, count: int) -> list[Array]:
    """For each label from 0 to `count` - 1, the rows that bear it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))
