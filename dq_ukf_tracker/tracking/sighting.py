"""From an image to each target's observation, looking first where the filter expects it.

Each step is taken only for what the one before has not found: fit the pattern at the prediction,
decode in a window round it, slide the pattern about, sweep the whole frame.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..estimation.measurements import Observation
from ..vision import families
from ..vision.camera import Camera
from ..vision.detector import Kind, Window, WindowSearch
from ..vision.forecast import Forecast, cells_across, forecast, window_round
from ..vision.homography import homography_from_rays, slide_onto_pattern
from ..vision.marker import Marker
from ..vision.pattern_fit import FIRST_OPTICS, Measurement, Start, fit_patterns
from ..vision.sweep import Sweep
from .catalogue import Catalogue, plain_corners
from .settings import Settings
from .targets import Target, Targets
from .twins import Twins, distance_px, same_place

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

Decodes = dict[Marker, list[Array]]


class Expected(NamedTuple):
    """The live tracks' predictions."""

    targets: Sequence[Target]
    poses: Array
    covariances: Array


class Lookout:
    def __init__(self, targets: Targets) -> None:
        self._catalogue = Catalogue(targets)
        self._searches = {kind: WindowSearch(kind) for kind in self._catalogue.kinds}
        self._sweep = Sweep()
        self._twins = Twins()
        self._measured: dict[Marker, Measurement] = {}  # in the previous frame
        self._previous: Array | None = None

    def observe(
        self, t: float, gray: Array, camera: Camera, expected: Expected | None, settings: Settings
    ) -> dict[Target, Observation]:
        forecasts: dict[Marker, Forecast] = {}
        if expected and any(layouts := [target.markers for target in expected.targets]):
            forecasts = {f.marker: f for f in forecast(camera, layouts, *expected[1:])}
        self._twins.keep_only(set(forecasts))
        frame = _Frame(gray, camera, forecasts, self._measured)
        visible = [f for f in forecasts.values() if f.visible]
        frame.measure([frame.start(f.marker, f.homography) for f in visible])
        if wanting := frame.wanting(visible):
            self._take(frame, self._search_windows(frame, wanting))
            frame.slide([f for f in wanting if f.marker not in frame.decoded])
        self._take(frame, self._search_everywhere(t, frame, settings.search_period))

        seen = frame.rough | {m: (v.corners, v.whitening) for m, v in frame.measured.items()}
        if settings.measurement_noise:
            fixed = camera.focal_px / settings.measurement_noise
            seen = {m: (corners, _even(white) * fixed) for m, (corners, white) in seen.items()}
        self._measured, self._previous = frame.measured, gray
        return self._catalogue.observations(seen, camera)

    def _search_windows(self, frame: _Frame, wanting: list[Forecast]) -> Decodes:
        """One window for each target and kind of marker."""
        windows: dict[tuple[Target, Kind], list[Window]] = defaultdict(list)
        for f in wanting:
            key = (self._catalogue.owners[f.marker], Kind.of(f.marker))
            windows[key].append(f.window(frame.camera))
        decodes: Decodes = defaultdict(list)
        for (target, kind), group in windows.items():
            left, top, right, bottom, shrink = zip(*group, strict=True)
            union = Window(min(left), min(top), max(right), max(bottom), min(shrink))
            unseen = not any(marker in frame.measured for marker in target.markers)
            self._decode(frame, kind, union, unseen, decodes)
        return decodes

    def _search_everywhere(self, t: float, frame: _Frame, period: float) -> Decodes:
        catalogue = self._catalogue
        decodes: Decodes = defaultdict(list)
        found = {catalogue.owners[marker] for marker in (*frame.measured, *frame.rough)}
        missing = [target for target in catalogue.listed if target not in found]
        kinds = {Kind.of(marker) for target in missing for marker in target.markers}
        kinds |= {catalogue.open_kind} if catalogue.open_kind else set()
        if not kinds or any(catalogue.owners[marker] not in found for marker in self._measured):
            self._sweep.rest()
        if kinds:
            windows, thorough = self._sweep.due(t, frame.camera.width, frame.camera.height, period)
            for kind in sorted(kinds):
                for window in windows:
                    self._decode(frame, kind, window, thorough, decodes)
        return decodes

    def _decode(
        self, frame: _Frame, kind: Kind, window: Window, thorough: bool, decodes: Decodes
    ) -> None:
        for marker_id, corners in self._searches[kind](frame.gray, window, thorough):
            frame.refute(kind, marker_id, corners)
            marker = self._catalogue.marker(kind, marker_id)
            if marker and not any(same_place(corners, other) for other in decodes[marker]):
                decodes[marker].append(corners)

    def _take(self, frame: _Frame, decodes: Decodes) -> None:
        """Measure, for each decoded marker that is still wanted, the print that is ours."""
        chosen = {}
        for marker, places in decodes.items():
            expected = frame.forecasts.get(marker)
            if expected is None:
                places = sorted(places, key=lambda corners: -np.ptp(corners, axis=0).prod())
            else:
                places = sorted(places, key=lambda c: distance_px(c, expected.corners_px))
                places = [c for c in places if not self._is_twin(frame, expected, c)]
            for other in places[1:]:
                self._twins.note(marker, other)
            if places and not frame.has_whole(marker):
                chosen[marker] = places[0]
        frame.measure_decoded(chosen)

    def _is_twin(self, frame: _Frame, expected: Forecast, corners: Array) -> bool:
        marker = expected.marker
        if same_place(corners, expected.corners_px):
            return False
        if (
            frame.has_whole(marker)
            or frame.holds(marker)
            or self._was_there(frame, marker, corners)
        ):
            self._twins.note(marker, corners)
            return True
        return self._twins.claim(marker, corners, expected.corners_px)

    def _was_there(self, frame: _Frame, marker: Marker, corners: Array) -> bool:
        """Whether the previous image had a print here while the tracked one was elsewhere."""
        before, ours = self._previous, self._measured.get(marker)
        if ours is None or before is None or before.shape != frame.gray.shape:
            return False
        if np.may_share_memory(before, frame.gray):  # the caller reuses its buffer
            return False
        ours_px = frame.camera.project(np.column_stack([ours.corners, np.ones(4)]))
        window = window_round(corners, _cell_px(marker, corners), 0.0, frame.camera)
        return any(
            found.id == marker.id and not same_place(found.corners, ours_px)
            for found in self._searches[Kind.of(marker)](before, window)
        )


class _Frame:
    """What has been found in one image so far."""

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

    def wanting(self, forecasts: list[Forecast]) -> list[Forecast]:
        return [f for f in forecasts if not self.has_whole(f.marker)]

    def start(self, marker: Marker, homography: Array, doubt_px: float | None = None) -> Start:
        """Unless told otherwise, expect the prediction to be as good as it last was."""
        last = self._previous.get(marker)
        if doubt_px is None:
            doubt_px = 0.7 * last.moved_px if last else 1.0
        return Start(marker, homography, doubt_px, last.optics if last else FIRST_OPTICS)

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
            self.start(marker, homography, 1 + _DECODED_DOUBT_CELLS * _cell_px(marker, corners))
            for (marker, corners), homography in zip(places.items(), homographies, strict=True)
        ]
        trusted = {m for m in places if m in self.forecasts or _code_bits(m) >= _SAFE_CODE_BITS}
        self.measure([start for start in starts if start.marker in trusted])
        self.measure([start for start in starts if start.marker not in trusted], _PROOF_SHARE)
        self.decoded |= set(places)
        limits = np.array([self.camera.width, self.camera.height]) - 1
        for marker, corners in places.items():
            margin = _BORDER_CELLS * _cell_px(marker, corners)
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


def _cell_px(marker: Marker, corners: Array) -> float:
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=-1)
    return float(sides.min()) / cells_across(marker)


def _even(whitening: Array) -> Array:
    """A whitening of unit scale that measures the same combinations of corners."""
    count = int(whitening.any(axis=-1).sum())
    return np.linalg.svd(whitening)[2] * (np.arange(8) < count)[:, None]
