"""The errors of a marker's corners that persist from image to image."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, squared_norm
from .blocks import CORNERS
from .gaussian import Gaussian
from .landmarks import LandmarkId, Sighting
from .view import View

CORNER_SHARE = 0.25  # of `calibration_error`, by which each corner errs on its own
IMAGE_SHARE = 0.5  # of the variance of the lens model's shift, which a whole image has in common
EDGE_SHARE = 0.5  # of `calibration_error`, by which a detector may make all markers too large
ALL_CORNERS = np.kron(np.ones((4, 4)), np.eye(2))  # the covariance of an error that all four share
# They decorrelate as a marker moves through the image by so many of its radii. A move of fewer
# pixels may be noise, and does not count yet.
_RADII, _STILL_PX = 4.0, 2.0
_MEMORY = 100.0  # degrees of freedom, over which the size of the shifts is learned


class _Anchor(NamedTuple):
    """Where a marker was in a camera's image when its errors last changed."""

    centre_px: Array
    radius_px: float
    images: int = 1  # that have shown it there


class CornerErrors:
    """Keeps a state's `CORNERS` blocks. Each is a Gauss-Markov process in its marker's travel."""

    def __init__(self) -> None:
        self._anchors: dict[tuple[int, LandmarkId], _Anchor] = {}  # by age
        self._shifts: dict[int, Array] = {}  # by camera: the two sums of `lens_px`

    def copy(self) -> CornerErrors:
        other = copy.copy(self)
        other._anchors, other._shifts = dict(self._anchors), dict(self._shifts)
        return other

    def followed(self, camera: int) -> list[LandmarkId]:
        """From the one that was seen longest ago."""
        return [landmark for other, landmark in self._anchors if other == camera]

    def images_of(self, view: View) -> int:
        """How many images have shown this view of the markers."""
        anchors = (self._anchors.get((view.camera, s.landmark)) for s in view.sightings)
        return min((anchor.images for anchor in anchors if anchor), default=1)

    def lens_px(self, view: View) -> float:
        """By how much the lens model shifts a marker: as declared, or as learned if that is more.

        MacKay's rule gives the variance: the squares of the shifts that have been estimated, over
        the degrees of freedom that the images have fixed.
        """
        squares, freedom = self._shifts.get(view.camera, (0.0, 0.0))
        learned = (squares / (1 - IMAGE_SHARE) + view.lens_px**2) / (freedom + 1)
        return max(math.sqrt(learned), view.lens_px) if view.lens_px else 0.0

    def forget(self, belief: Gaussian, camera: int, landmark: LandmarkId) -> None:
        if self._anchors.pop((camera, landmark), None):
            belief.remove((CORNERS, camera, landmark))

    def admit(self, belief: Gaussian, view: View, sighting: Sighting) -> None:
        """Make room for a sighting's errors, or let them age."""
        pixels, key = sighting.readings / view.pixel, (view.camera, sighting.landmark)
        centre, anchor = pixels.mean(axis=0), self._anchors.pop(key, None)
        now = _Anchor(centre, math.sqrt(squared_norm(pixels - centre).mean()))
        moved_px = anchor and math.hypot(
            *centre - anchor.centre_px, now.radius_px - anchor.radius_px
        )
        assert view.seen is not None
        # One lens and one detector distort all the markers, so many say no more by their shapes
        # than one does.
        corner_px = CORNER_SHARE * view.settings.calibration_error * len(view.sightings) ** 0.5
        lens_px = self.lens_px(view)
        # Both errors grow together. Else markers that seem too large would pull the range, which
        # would look like larger shifts, which would give the sizes still more weight.
        corner_px *= lens_px / view.lens_px if lens_px else 1.0
        covariance = (corner_px**2 + view.seen.bias_px**2) * np.eye(8)
        covariance += (1 - IMAGE_SHARE) * lens_px**2 * ALL_CORNERS
        if anchor is None or moved_px is None:
            belief.add((CORNERS, *key), covariance)
        elif moved_px < _STILL_PX:
            now = anchor._replace(images=anchor.images + 1)
        else:
            correlation = math.exp(-moved_px / (now.radius_px + _STILL_PX) / _RADII)
            self._learn(belief, key, covariance, 1 - correlation**2)
            belief.decay((CORNERS, *key), correlation, covariance)
        self._anchors[key] = now

    def _learn(
        self, belief: Gaussian, key: tuple[int, LandmarkId], prior: Array, share: float
    ) -> None:
        """From the shift of a block, of which a share is about to be forgotten."""
        rows = belief.blocks[(CORNERS, *key)]
        shift = belief.mean[rows].reshape(4, 2).mean(axis=0)
        left = (ALL_CORNERS * belief.marginal(rows)).sum() / ((ALL_CORNERS * prior).sum() + 1e-30)
        news = share * np.array([shift @ shift, 2 * max(1 - left, 0.0)])
        self._shifts[key[0]] = self._shifts.get(key[0], 0.0) * (1 - news[1] / _MEMORY) + news
