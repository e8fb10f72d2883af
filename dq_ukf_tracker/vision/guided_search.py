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
from ..filtering.observation import Observation
from .camera import Camera
from .catalogue import Catalogue
from .detector import Kind, Window, WindowSearch
from .forecast import Forecast, forecast, window_round
from .image_measurements import ImageMeasurements, cell_width_px
from .marker import Marker
from .pattern_fit import Measurement
from .sweep import Sweep
from .targets import Target, Targets
from .twins import Twins, distance_px, same_place

Decodes = dict[Marker, list[Array]]


class Predictions(NamedTuple):
    """The live tracks' origins relative to the camera, in the conventions of an estimate."""

    targets: Sequence[Target]
    poses: Array  # (n, 8) dual poses
    twists: Array  # (n, 6) velocity, then spin
    covariances: Array  # (n, 12, 12), wide enough for a manoeuvre that starts now


class SearchOptions(NamedTuple):
    period_s: float  # in which the whole image is searched once
    noise_px: float = 0.0  # of the corners; zero: as the fit finds it
    readout_s: float = 0.0  # from the first row's exposure to the last's
    exposure_s: float | None = None  # None: learn it


class GuidedSearch:
    def __init__(self, targets: Targets) -> None:
        self._catalogue = Catalogue(targets)
        self._searches = {kind: WindowSearch(kind) for kind in self._catalogue.kinds}
        self._sweep = Sweep()
        self._twins = Twins()
        self._measured: dict[Marker, Measurement] = {}  # in the previous frame
        self._previous: Array | None = None

    def observe(
        self,
        t: float,
        gray: Array,
        camera: Camera,
        expected: Predictions | None,
        options: SearchOptions,
    ) -> dict[Target, Observation]:
        forecasts: dict[Marker, Forecast] = {}
        if expected and any(layouts := [target.markers for target in expected.targets]):
            forecasts = {
                f.marker: f
                for f in forecast(camera, layouts, expected.poses, expected.covariances[:, :6, :6])
            }
        self._twins.keep_only(set(forecasts))
        frame = ImageMeasurements(gray, camera, forecasts, self._measured)
        visible = [f for f in forecasts.values() if f.visible]
        frame.measure([frame.start(f.marker, f.homography) for f in visible])
        if unmeasured := frame.unmeasured(visible):
            self._take(frame, self._search_windows(frame, unmeasured))
            frame.slide([f for f in unmeasured if f.marker not in frame.decoded])
        self._take(frame, self._search_everywhere(t, frame, options.period_s))

        seen = frame.rough | {m: (v.corners, v.whitening) for m, v in frame.measured.items()}
        if options.noise_px:
            fixed = camera.focal_px / options.noise_px
            seen = {m: (corners, _even(white) * fixed) for m, (corners, white) in seen.items()}
        self._measured, self._previous = frame.measured, gray
        return self._catalogue.observations(seen, camera)

    def _search_windows(self, frame: ImageMeasurements, unmeasured: list[Forecast]) -> Decodes:
        """One window for each target and kind of marker."""
        windows: dict[tuple[Target, Kind], list[Window]] = defaultdict(list)
        for f in unmeasured:
            key = (self._catalogue.owners[f.marker], Kind.of(f.marker))
            windows[key].append(f.window(frame.camera))
        decodes: Decodes = defaultdict(list)
        for (target, kind), group in windows.items():
            left, top, right, bottom, shrink = zip(*group, strict=True)
            union = Window(min(left), min(top), max(right), max(bottom), min(shrink))
            unseen = not any(marker in frame.measured for marker in target.markers)
            self._decode(frame, kind, union, unseen, decodes)
        return decodes

    def _search_everywhere(self, t: float, frame: ImageMeasurements, period: float) -> Decodes:
        catalogue = self._catalogue
        decodes: Decodes = defaultdict(list)
        found = {catalogue.owners[marker] for marker in (*frame.measured, *frame.rough)}
        missing = [target for target in catalogue.listed if target not in found]
        kinds = {Kind.of(marker) for target in missing for marker in target.markers}
        kinds |= {catalogue.open_kind} if catalogue.open_kind else set()
        if kinds:
            vanished = any(catalogue.owners[marker] not in found for marker in self._measured)
            size = (frame.camera.width, frame.camera.height)
            windows, thorough = self._sweep.due(t, *size, period, urgent=vanished)
            for kind in sorted(kinds):
                for window in windows:
                    self._decode(frame, kind, window, thorough, decodes)
        return decodes

    def _decode(
        self, frame: ImageMeasurements, kind: Kind, window: Window, thorough: bool, decodes: Decodes
    ) -> None:
        for marker_id, corners in self._searches[kind](frame.gray, window, thorough):
            frame.refute(kind, marker_id, corners)
            marker = self._catalogue.marker(kind, marker_id)
            if marker and not any(same_place(corners, other) for other in decodes[marker]):
                decodes[marker].append(corners)

    def _take(self, frame: ImageMeasurements, decodes: Decodes) -> None:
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

    def _is_twin(self, frame: ImageMeasurements, expected: Forecast, corners: Array) -> bool:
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

    def _was_there(self, frame: ImageMeasurements, marker: Marker, corners: Array) -> bool:
        """Whether the previous image had a print here while the tracked one was elsewhere."""
        before, ours = self._previous, self._measured.get(marker)
        if ours is None or before is None or before.shape != frame.gray.shape:
            return False
        if np.may_share_memory(before, frame.gray):  # the caller reuses its buffer
            return False
        ours_px = frame.camera.project(np.column_stack([ours.corners, np.ones(4)]))
        window = window_round(corners, cell_width_px(marker, corners), 0.0, frame.camera)
        return any(
            found.id == marker.id and not same_place(found.corners, ours_px)
            for found in self._searches[Kind.of(marker)](before, window)
        )


def _even(whitening: Array) -> Array:
    """A whitening of unit scale that measures the same combinations of corners."""
    count = int(whitening.any(axis=-1).sum())
    return np.linalg.svd(whitening)[2] * (np.arange(8) < count)[:, None]
