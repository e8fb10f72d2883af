"""The unknowns that all views share, in one row, and what is known of them beforehand."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from . import flaws, lens, mount

# Of a camera: its lens, its readout time, how far out it sees a marker's edges (px), a step of its
# extrinsics on the rig, and a change of its time offset there.
LENS, READOUT, EDGE = slice(0, lens.COUNT), lens.COUNT, lens.COUNT + 1
EXTRINSICS, DELAY = slice(EDGE + 1, EDGE + 7), EDGE + 7
CAMERA = DELAY + 1
# The row begins with the first camera, the mount, and the logarithm of the markers' true size over
# their given one. Then come each part's step and shape, the other cameras, and `Links.stands`.
MOUNT = slice(CAMERA, CAMERA + mount.COUNT)
SIZE = MOUNT.stop
SHARED, PART = SIZE + 1, 6 + flaws.COUNT
# Widened this many times, a value's prior keeps it finite, and biases nothing known.
PRIOR_WIDENING = 30.0

Index = int | slice | Array


@dataclass(frozen=True, eq=False)
class Unknowns:
    values: Array
    usual: Array  # what is assumed of them without the recording
    sigmas: Array  # and how well; a recording that does no better has not told them
    trusted: Array  # that prior counts in full, and is not widened
    free: Array
    of_parts: Array  # (parts, PART) indices into the row
    of_cameras: Array  # (cameras, CAMERA) likewise

    @staticmethod
    def held(parts: int, cameras: int) -> Unknowns:
        """All zero, and none free."""
        of_parts = SHARED + np.arange(parts * PART).reshape(-1, PART)
        others = SHARED + of_parts.size + np.arange((cameras - 1) * CAMERA).reshape(-1, CAMERA)
        zeros = np.zeros(SHARED + of_parts.size + others.size)
        of_cameras = np.vstack([np.arange(CAMERA), others])
        return Unknowns(zeros, zeros, zeros + 1, zeros > 0, zeros > 0, of_parts, of_cameras)

    @property
    def of_stands(self) -> Array:
        """(stands, 6)"""
        first = SHARED + self.of_parts.size + self.of_cameras[1:].size
        return np.arange(first, len(self.values)).reshape(-1, 6)

    def with_stands(self, count: int) -> Unknowns:
        """With so many more, which are free."""
        fills = {"values": 0.0, "usual": 0.0, "sigmas": 1.0, "trusted": False, "free": True}
        longer = {k: np.r_[getattr(self, k), np.full(6 * count, v)] for k, v in fills.items()}
        return replace(self, **longer)

    def where(self, index: Index, **changes: Array | float) -> Unknowns:
        """With those entries of the named fields changed."""
        arrays = {name: getattr(self, name).copy() for name in changes}
        for name, array in arrays.items():
            array[index] = changes[name]
        return replace(self, **arrays)

    @property
    def columns(self) -> Array:
        """Each one's index among the free ones. Their count stands for one that is held."""
        return np.where(self.free, np.cumsum(self.free) - 1, self.free.sum())

    @property
    def information(self) -> Array:
        """Of each free one's prior."""
        return (np.where(self.trusted, 1, PRIOR_WIDENING) * self.sigmas)[self.free] ** -2.0

    @property
    def from_usual(self) -> Array:
        return (self.values - self.usual)[self.free]
