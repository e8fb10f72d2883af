"""What has been found in one image so far, and the ways to add to it."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from . import families
from .camera import Camera
from .catalogue import plain_corners
from .detector import Kind
from .forecast import Forecast, cells_across
from .homography import homography_from_rays, slide_onto_pattern
from .marker import Marker
from .pattern_fit import FIRST_OPTICS, Measurement, Start, fit_patterns
from .twins import same_place

# A fit that sees less than this share of what the last one saw may have caught on the wrong edges.
_HELD = 0.7
_SLIDE_CELLS = 3  # how far a marker that does not decode is looked for
_DECODED_DOUBT_CELLS = 0.15  # how far off the detector's corners may be, beyond a pixel
# A code of fewer bits can arise by chance in texture, so it must show this share of its edges to
# start a track.
_SAFE_CODE_BITS, _PROOF_SHARE = 36, 0.92
# A decode whose pattern cannot be fitted, as in heavy blur, gives its own corners with this noise,
# if it is this far inside the image.
_ROUGH_PX, _BORDER_CELLS = 1.0, 1.0


class ImageMeasurements:
    def __init__(
        self,
        gray: Array,
        camera: Camera,
        forecasts: dict[Marker, Forecast],
        previous: dict[Marker, Measurement],
    ) -> None:
        self.gray, self.camera, self.forecasts = gray, camera, forecasts
        self._previous = previous
        self.measured: dict[Marker, Measurement] = {}
        self.rough: dict[Marker, tuple[Array, Array]] = {}
        self.decoded: set[Marker] = set()  # or ruled out by another marker's decode

    def has_whole(self, marker: Marker) -> bool:
        return marker in self.measured and self.measured[marker].whole

    def holds(self, marker: Marker) -> bool:
        """Whether it shows about as much of itself as it did in the previous frame."""
        last, now = self._previous.get(marker), self.measured.get(marker)
        return now is not None and last is not None and now.seen_share > _HELD * last.seen_share

    def unmeasured(self, forecasts: list[Forecast]) -> list[Forecast]:
        return [f for f in forecasts if not self.has_whole(f.marker)]

    def start(self, marker: Marker, homography: Array, sigma_px: float | None = None) -> Start:
        """Unless told otherwise, expect the prediction to be as good as it last was."""
        last = self._previous.get(marker)
        if sigma_px is None:
            sigma_px = 0.7 * last.moved_px if last else 1.0
        return Start(marker, homography, sigma_px, last.optics if last else FIRST_OPTICS)

    def measure(self, starts: list[Start], min_share: float = 0.0) -> None:
        for start, new in zip(starts, fit_patterns(self.gray, self.camera, starts), strict=True):
            old = self.measured.get(start.marker)
            if new and new.seen_share > (old.seen_share if old else min_share):
                self.measured[start.marker] = new

    def measure_decoded(self, places: dict[Marker, Array]) -> None:
        if not places:
            return
        homographies = homography_from_rays(self.camera.bearings(np.array(list(places.values()))))
        starts = [
            self.start(
                marker, homography, 1 + _DECODED_DOUBT_CELLS * cell_width_px(marker, corners)
            )
            for (marker, corners), homography in zip(places.items(), homographies, strict=True)
        ]
        trusted = {m for m in places if m in self.forecasts or _code_bits(m) >= _SAFE_CODE_BITS}
        self.measure([start for start in starts if start.marker in trusted])
        self.measure([start for start in starts if start.marker not in trusted], _PROOF_SHARE)
        self.decoded |= set(places)
        limits = np.array([self.camera.width, self.camera.height]) - 1
        for marker, corners in places.items():
            margin = _BORDER_CELLS * cell_width_px(marker, corners)
            clear = (corners > margin).all() and (corners < limits - margin).all()
            if clear and marker in trusted and marker not in self.measured:
                self.rough[marker] = plain_corners(corners, self.camera, _ROUGH_PX)

    def slide(self, forecasts: list[Forecast]) -> None:
        """Look a few cells round the prediction for markers that may be partly hidden."""
        starts = []
        for f in forecasts:
            if not self.holds(f.marker):
                moved = slide_onto_pattern(
                    self.gray, self.camera, f.marker, f.homography, _SLIDE_CELLS
                )
                starts.append(self.start(f.marker, moved, 0.25 * f.cell_px))
        self.measure(starts)

    def refute(self, kind: Kind, marker_id: int, corners: Array) -> None:
        """A marker that decodes as another is not part of ours, however like it looks."""
        for marker, f in self.forecasts.items():
            other = marker.id != marker_id and Kind.of(marker) == kind
            if other and not self.has_whole(marker) and same_place(corners, f.corners_px):
                self.measured.pop(marker, None)
                self.decoded.add(marker)


def _code_bits(marker: Marker) -> int:
    return families.codes(marker.family)[0].size


def cell_width_px(marker: Marker, corners: Array) -> float:
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=-1)
    return float(sides.min()) / cells_across(marker)
