"""Notices a lens that changes its focus, and with it the focal length.

A thin lens that moves by a share s of the focal length magnifies the image by s, and spreads a
point over s times the aperture. So a change of blur tells how far off the calibration may be.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ...sensors.cameras.camera import Camera
from ...sensors.cameras.camera_info import CalibratedCamera
from ..markers.marker import Marker
from .forecast import Place
from .pattern_fit import Measurement

HUNTING = (
    "the lens changes its focus, and so its focal length; the covariance is widened, but turn"
    " autofocus off and calibrate at that focus"
)
_F_NUMBER = 2.0  # of webcams and phones
_DISC_SIGMAS = 4.0  # a disc's diameter, in the standard deviations of its blur
_LEAST_CHANGE_PX = 0.6  # of the blur; on four real videos of fixed lenses it reaches 0.3
_RUN = 5  # images in a row, whose median blur counts
_MEMORY_S = 30.0  # a lens that has hunted need not come back to where it was calibrated
# A fixed lens's blur depends on the range and on the place in the image, and a smear adds to it.
# So blurs are compared while the marker's size changes by less than this share, its place by less
# than this share of the image's width, and it moves less than this from one image to the next.
_SIZE_SHARE, _PLACE_SHARE, _STEP_PX = 0.1, 0.15, 2.5


class _View(NamedTuple):
    place: Place
    blur_px: float


class Focus:
    """Of one camera. It follows one marker at a time."""

    def __init__(self) -> None:
        self._marker: Marker | None = None
        self._run: deque[_View] = deque(maxlen=_RUN)
        self._sharpest: _View | None = None
        self._softest_px = 0.0
        self._defocus_px, self._seen_at = 0.0, -math.inf
        self._widened: tuple[Camera, float, Camera] | None = None

    @property
    def is_hunting(self) -> bool:
        return self._defocus_px > 0

    def learn(self, t: float, fits: Mapping[Marker, Measurement], width_px: int) -> None:
        if t - self._seen_at > _MEMORY_S:
            self._defocus_px = 0.0
        if fits and self._marker not in fits:
            self._marker, self._sharpest = max(fits, key=lambda m: fits[m].place.width), None
            self._run.clear()
        fit = fits.get(self._marker) if self._marker else None
        if fit is None or not fit.whole:
            return
        place = fit.place
        if self._run and abs(place.centre - self._run[-1].place.centre) > _STEP_PX:
            self._run.clear()
        self._run.append(_View(place, min(fit.optics.blur_px)))
        if len(self._run) < _RUN:
            return
        now = _View(place, statistics.median(view.blur_px for view in self._run))
        if self._sharpest is None or not _is_alike(self._sharpest.place, place, width_px):
            self._sharpest, self._softest_px = now, now.blur_px
        self._sharpest = min(self._sharpest, now, key=lambda view: view.blur_px)
        self._softest_px = max(self._softest_px, now.blur_px)
        if self._softest_px - self._sharpest.blur_px > _LEAST_CHANGE_PX:
            defocus_px = math.sqrt(self._softest_px**2 - self._sharpest.blur_px**2)
            self._defocus_px, self._seen_at = max(self._defocus_px, defocus_px), t
            self._sharpest, self._softest_px = now, now.blur_px  # what follows is new evidence

    def widened(self, camera: Camera) -> Camera:
        """The camera, with the error that hunting adds to its focal length."""
        if not self.is_hunting:
            return camera
        if self._widened is None or self._widened[:2] != (camera, self._defocus_px):
            share = _DISC_SIGMAS * _F_NUMBER * self._defocus_px / camera.focal_px
            known = camera
            if not isinstance(known, CalibratedCamera):
                lens = camera.matrix, camera.distortion, camera.model
                known = CalibratedCamera(camera.width, camera.height, *lens)
            known = replace(known, focal_error=math.hypot(known.focal_error, share))
            self._widened = camera, self._defocus_px, known
        return self._widened[2]


def _is_alike(a: Place, b: Place, width_px: int) -> bool:
    is_near = abs(a.centre - b.centre) < _PLACE_SHARE * width_px
    return is_near and abs(a.length - b.length) < _SIZE_SHARE * a.length
