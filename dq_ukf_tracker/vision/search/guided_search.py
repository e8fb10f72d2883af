"""From an image to each target's observation, looking first where the filter expects it.

The steps gather claims, each only while it is still needed: fit the pattern at the
prediction, decode in a window round it, sweep the whole image, fit with a wider reach, and fit a
target's other markers where those that were found put them. `associate` decides between the claims.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ...sensors.observation import Observation
from ..markers.artwork import sheet_size
from ..markers.targets import Target, Targets
from ..measurement.edge_sites import print_of
from ..measurement.exposure import Exposure
from ..measurement.focus import Focus
from ..measurement.forecast import Forecast, Predictions, forecast, forecast_rest, places_of
from .association import NOT_LISTED, Association, associate, same_print
from .catalogue import Catalogue
from .detector import Kind, StockDetector, Window, WindowDetector
from .image_measurements import ImageMeasurements
from .quad_detector import detector_for
from .sightings import SecondPrint, Sightings
from .sweep import Sweep, overview, stripes, tiles, window_round

__all__ = ["GuidedSearch", "Predictions", "SearchOptions"]

_WINDOW_SIGMAS = 4.0
_MAX_REACH = 0.08  # of the image's diagonal; the sweep covers what lies further off
_WINDOW_COST_PIXELS = 80_000  # a sweep of so many costs as much as a window
_SECOND_OPINION_PERIODS = 40  # search periods in which OpenCV's detector sees the whole image
_MAX_RESCUES = 4  # markers in one image that get the costly steps: OpenCV's detector and a wide fit
_PREPARED = 500  # listed markers whose prints are built in advance, to spare the first image
_REFORECASTS = 3  # each one rests on more markers, and so reaches further across a board


class SearchOptions(NamedTuple):
    period_s: float  # in which the whole image is searched once
    noise_px: float = 0.0  # of the corners; zero: as the fit finds it
    readout_s: float = 0.0  # from the first row's exposure to the last's
    exposure_s: float | None = None  # None: learn it
    map: Target | None = None  # a target so wide that more of it may come into view at any time


class GuidedSearch:
    def __init__(self, targets: Targets, met: dict[int, Target] | None = None) -> None:
        self.rejections: Counter[str] = Counter()  # decodes that were not measured, by reason
        self.exposure, self.focus = Exposure(), Focus()
        self._fixed_exposure_s: float | None = None
        self._catalogue = catalogue = Catalogue(targets, met)
        self._detectors = {k: detector_for(k, catalogue.covered_by_id(k)) for k in catalogue.kinds}
        self._second_opinions = {kind: StockDetector(kind) for kind in catalogue.kinds}
        for marker in islice(catalogue.owners, _PREPARED):
            print_of(marker, catalogue.covered.get(marker, ()))
        self._sweep, self._second_sweep = Sweep(stripes), Sweep(tiles)
        self._sightings = Sightings(catalogue)
        self._arrivals = False  # whether the previous image showed a marker for the first time

    def observe(
        self,
        t: float,
        gray: Array,
        camera: Camera,
        expected: Predictions | None,
        options: SearchOptions,
    ) -> dict[Target, Observation]:
        """The corners of each target that the image shows. The steps are in docs/vision.md."""
        if options.exposure_s != self._fixed_exposure_s:
            self.exposure, self._fixed_exposure_s = Exposure(options.exposure_s), options.exposure_s
        catalogue, sightings = self._catalogue, self._sightings
        forecasts = forecast(camera, expected)
        sightings.keep_only(forecasts)
        image = ImageMeasurements(
            gray, camera, forecasts, catalogue, sightings, self.exposure, options.readout_s
        )
        visible = [f for f in forecasts.values() if f.visible]
        fitted = sightings.worth_fitting(visible, t)
        image.fit_forecasts(fitted)
        unconfirmed = [f for f in visible if f.marker not in image.confirmed]
        too_many = not self._search_windows(image, unconfirmed)
        swept = self._search_everywhere(t, image, unconfirmed, options, too_many)
        self._rescue(image, [f for f in fitted if f.marker not in image.confirmed])
        self._look_back(image)
        result = self._complete_targets(t, image, options.map)

        chosen = {m: claim for m, claim in result.chosen.items() if m in catalogue.owners}
        self.rejections += result.rejections
        if strangers := len(image.strangers) + len(result.chosen) - len(chosen):
            self.rejections[NOT_LISTED] += strangers
        self._arrivals = not chosen.keys() <= forecasts.keys()
        sightings.note(t, result, gray, swept)
        fits = {marker: claim.measurement for marker, claim in chosen.items() if claim.measurement}
        self.exposure.learn(t, list(fits.values()))
        self.focus.learn(t, fits, camera.width)
        seen = {marker: claim.corners for marker, claim in chosen.items()}
        if options.noise_px:
            seen = {
                m: c.evenly_whitened(camera.focal_px / options.noise_px) for m, c in seen.items()
            }
        return catalogue.observations(seen, camera)

    def _search_windows(self, image: ImageMeasurements, unconfirmed: list[Forecast]) -> bool:
        """One window for each target and kind of marker. False if a sweep would cost less."""
        groups: dict[tuple[int, Kind], list[Forecast]] = defaultdict(list)
        for f in unconfirmed:
            groups[f.row, Kind.of(f.marker)].append(f)
        if len(groups) * _WINDOW_COST_PIXELS > max(image.gray.size, _WINDOW_COST_PIXELS):
            return False
        for (_, kind), group in groups.items():
            _decode(image, self._detectors, [kind], [_window(group, image.camera)])
        return True

    def _search_everywhere(
        self,
        t: float,
        image: ImageMeasurements,
        unconfirmed: list[Forecast],
        options: SearchOptions,
        urgent: bool,
    ) -> bool:
        """Sweep what is due, or all of the image if there is cause. Whether it was all."""
        catalogue, sightings, camera = self._catalogue, self._sightings, image.camera
        unsure = [m for m in image.forecasts if m not in image.confirmed]
        vanished = [m for m in unsure if sightings.previous(m) and not image.holds(m)]
        found = {catalogue.owners.get(marker) for marker, own in image.claims.items() if own}
        missing = [own for k, own in catalogue.listed.items() if k not in found or k is options.map]
        sought = (*vanished, *sightings.second_prints, *(f.marker for f in unconfirmed))
        kinds = {Kind.of(m) for m in sought}.union(*missing)
        kinds |= {catalogue.open_kind} if catalogue.open_kind else set()
        if not kinds:
            return False
        elapsed_s, everything = t - sightings.t, stripes(camera.width, camera.height)
        urgent = urgent or bool(vanished) or self._arrivals  # one arrival means more
        windows = everything if urgent else self._sweep.due(elapsed_s, options.period_s, camera)
        # With no marker where it should be the camera may have leapt, and they may be anywhere.
        if (
            unsure
            and not (image.confirmed or any(map(image.holds, unsure)))
            and windows != everything
        ):
            width_px = min(image.forecasts[marker].place.width for marker in unsure)
            windows = list(dict.fromkeys([*windows, *overview(width_px, camera)]))
        _decode(image, self._detectors, kinds, windows)
        if math.isfinite(elapsed_s):
            slow_s = _SECOND_OPINION_PERIODS * options.period_s
            due = self._second_sweep.due(elapsed_s, slow_s, camera)
            _decode(image, self._second_opinions, kinds, due)
        if any(m not in image.forecasts and m in catalogue.owners for m in image.claims):
            _decode(image, self._detectors, kinds, [w for w in everything if w not in windows])
            return True
        return set(windows) >= set(everything)

    def _rescue(self, image: ImageMeasurements, unconfirmed: list[Forecast]) -> None:
        """Try harder for the markers that are still missing, the most lately seen first."""
        last, held = self._sightings.last, {image.forecasts[m].row for m in image.confirmed}
        lost = [f for f in unconfirmed if f.marker in last and f.row not in held]
        lost = [f for f in lost if not _found_near(image, f)]
        for f in sorted(lost, key=lambda f: -last[f.marker].t)[:_MAX_RESCUES]:
            if self._sightings.previous(f.marker):  # for one that stays away, the sweeps will do
                window = _window([f], image.camera)
                _decode(image, self._second_opinions, [Kind.of(f.marker)], [window])
            for may_be_hidden in True, False:
                if not _found_near(image, f):
                    image.fit_widely(f, may_be_hidden)

    def _look_back(self, image: ImageMeasurements) -> None:
        """Before a marker is believed to have leapt, search its last image for second prints."""
        sightings = self._sightings
        for marker, own in image.claims.items():
            last = None if marker in image.confirmed else sightings.last.get(marker)
            if last is None or last.unswept is None:
                continue
            if all(same_print(claim.place, image.forecasts[marker].place) for claim in own):
                continue
            gray, last.unswept = last.unswept, None
            height, width = gray.shape
            found = self._detectors[Kind.of(marker)].search(gray, Window(0, 0, width, height))
            quads = np.array([d.corners for d in found if d.id == marker.id]).reshape(-1, 4, 2)
            places = places_of(quads)
            # Unless it shows our own print too, the caller has since reused the image's memory.
            if any(same_print(place, last.claim.place) for place in places):
                known = sightings.second_prints.setdefault(marker, [])
                for place in places:
                    explained = [last.claim.place, *(other.place for other in known)]
                    if not any(same_print(place, other) for other in explained):
                        known.append(SecondPrint(last.t, place))

    def _complete_targets(
        self, t: float, image: ImageMeasurements, skipped: Target | None
    ) -> Association:
        """Associate; then, where a target was not where expected, look for the rest of it there."""
        forecasts, camera = dict(image.forecasts), image.camera

        def decide() -> Association:
            return associate(
                image.all_claims(),
                lambda marker: self._sightings.priors(marker, forecasts.get(marker), t, camera),
                camera,
                image.confirmed.values(),
            )

        result = decide()
        news = [claim for marker, claim in result.chosen.items() if marker not in image.confirmed]
        for _ in range(_REFORECASTS):
            owners = self._catalogue.owners
            seen = {marker: claim.corners.readings for marker, claim in result.chosen.items()}
            moved = dict.fromkeys(owners[c.marker] for c in news if c.marker in owners)
            rest = {
                f.marker: f
                for target in moved
                if target is not skipped
                if not any(marker in image.confirmed for marker in target.markers)
                for f in forecast_rest(target, seen, camera)
            }
            if not (news := image.fit_as_seen(rest.values())):
                break
            forecasts |= rest
            result = decide()
        return result


def _decode(
    image: ImageMeasurements,
    detectors: Mapping[Kind, WindowDetector],
    kinds: Iterable[Kind],
    windows: list[Window],
) -> None:
    if windows and image.confirmed:
        measured = tuple(claim.place for claim in image.confirmed.values())
        windows = [window._replace(measured=measured) for window in windows]
    for kind in sorted(kinds):
        search = detectors[kind].search
        image.add_decodes(kind, [found for w in windows for found in search(image.gray, w)])


def _window(group: list[Forecast], camera: Camera) -> Window:
    limit = _MAX_REACH * math.hypot(camera.width, camera.height)
    reach_px = min(_WINDOW_SIGMAS * group[0].sigma_px(camera), limit)
    extent = sheet_size(group[0].marker) / group[0].marker.size
    return window_round([f.place for f in group], extent, reach_px, camera)


def _found_near(image: ImageMeasurements, f: Forecast) -> bool:
    """Whether the marker holds at its prediction. A decode far off may be of a second print."""
    best = image.best(f.marker)
    return best is not None and image.holds(f.marker) and same_print(best.place, f.place)
