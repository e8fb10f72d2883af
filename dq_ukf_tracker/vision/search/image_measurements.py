"""The claims that one image supports so far, and the ways to add to them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ..markers.marker import Marker
from ..measurement.exposure import Exposure
from ..measurement.forecast import Forecast, Place, cells_across, places_of
from ..measurement.homography import homography_from_rays
from ..measurement.pattern_fit import FIRST_OPTICS, Start, fit_pattern
from .association import Claim, same_print
from .catalogue import Catalogue, Corners, plain_corners
from .detector import Decode, Kind
from .sightings import Sightings

# A fit with under this share of the previous image's evidence may have caught on the wrong edges.
_HELD = 0.7
_CLEAR = 2.0  # evidence that outweighs the prior of a marker at its prediction
# On a board of so many markers the pose rests on where they are, which their outlines tell. Each
# one's code is then read in full only once in so many images.
_LARGE_BOARD, _VERIFY_IMAGES = 16, 8
_UNTRIED_PX = 1.0  # how far off a prediction is taken to be, until one has been tried
# A fit takes the best of some twenty placements and blurs, and a wide fit the best of more.
_FIT_LOG_ODDS, _WIDE_LOG_ODDS = -3.0, -5.0
# How far off a detector's corners may be: a pixel and a share of a cell. Half of that persists.
_ROUGH_PX, _ROUGH_CELLS, _ROUGH_BIAS = 1.0, 0.1, 0.5

_Read = tuple[Marker, Decode, Place]


class ImageMeasurements:
    def __init__(
        self,
        gray: Array,
        camera: Camera,
        forecasts: Mapping[Marker, Forecast],
        catalogue: Catalogue,
        sightings: Sightings,
        exposure: Exposure,
        readout_s: float,
    ) -> None:
        self.gray, self.camera, self.forecasts = gray, camera, forecasts
        self._catalogue, self._sightings = catalogue, sightings
        self._shutter = (exposure.seconds, readout_s, exposure.sigma_s)
        self.claims: dict[Marker, list[Claim]] = defaultdict(list)
        self.confirmed: dict[Marker, Claim] = {}  # whole, at the prediction, and as clear as before
        # Decodes of markers that no target has. They are fitted only if a print is contested.
        self.strangers: list[_Read] = []

    def best(self, marker: Marker) -> Claim | None:
        return max(self.claims.get(marker, ()), key=lambda claim: claim.evidence, default=None)

    def holds(self, marker: Marker) -> bool:
        """Whether it decodes, or shows about as much of itself as in the previous image."""
        now, before = self.best(marker), self._sightings.previous(marker)
        return now is not None and (now.decoded or _as_clear(now, before))

    def fit_forecasts(self, forecasts: Sequence[Forecast]) -> None:
        """Expect each prediction to be as good as it last was."""
        before = {f.marker: self._sightings.previous(f.marker) for f in forecasts}
        sizes = Counter(f.row for f in forecasts if before[f.marker])
        starts = []
        for turn, f in enumerate(forecasts, self._sightings.images):
            fit = claim.measurement if (claim := before[f.marker]) else None
            start = self._start(f.marker, f.homography, _sigma_px(claim))
            if fit and sizes[f.row] >= _LARGE_BOARD and fit.whole and turn % _VERIFY_IMAGES:
                start.known_log_odds = fit.log_odds
            starts.append(start)
        for claim in self._fit(starts):
            whole = claim.measurement is not None and claim.measurement.whole
            if whole and _as_clear(claim, before[claim.marker]):
                self.confirmed[claim.marker] = claim

    def fit_as_seen(self, forecasts: Iterable[Forecast]) -> list[Claim]:
        """For forecasts that come from other markers in this image."""
        starts = []
        for f in forecasts:
            start = self._start(f.marker, f.homography, _rough_px(f.marker, f.place), as_seen=True)
            start.velocity_px_s = None
            starts.append(start)
        return self._fit(starts)

    def fit_widely(self, f: Forecast, may_be_hidden: bool) -> None:
        """Look a few cells round the prediction for a marker that is partly hidden, or smeared."""
        start = self._start(f.marker, f.homography, f.place.length / cells_across(f.marker))
        # A hidden print matches poorly at its own place, and a smeared one may match elsewhere.
        start.least_correlation = -math.inf if may_be_hidden else math.inf
        for claim in self._fit([start]):
            claim.search_log_odds = _WIDE_LOG_ODDS

    def add_decodes(self, kind: Kind, decodes: list[Decode]) -> None:
        """Claim each print for the marker that it decodes as, unless that is done."""
        if not decodes:
            return
        decodes = sorted(decodes, key=lambda found: -found.log_odds)
        places = places_of(np.array([found.corners for found in decodes]))
        reads = [
            (self._catalogue.marker(kind, found.id), found, place)
            for found, place in zip(decodes, places, strict=True)
        ]
        reads = [read for read in reads if not self._is_explained(read[0], read[2])]
        for (marker, found, place), homography in zip(
            reads, self._homographies(reads), strict=True
        ):
            if self._is_explained(marker, place):  # by another decode of the same print
                continue
            if marker in self._catalogue.owners:
                self._add_decode(marker, found, place, homography)
            elif not any(m is marker and same_print(place, at) for m, _, at in self.strangers):
                self.strangers.append((marker, found, place))

    def all_claims(self) -> list[Claim]:
        """With those of the strangers whose prints our markers claim."""
        ours = [claim.place for own in self.claims.values() for claim in own]
        strangers, self.strangers = self.strangers, []
        for read in strangers:
            if any(same_print(read[2], other) for other in ours):
                self._add_decode(*read, self._homographies([read])[0])
            else:
                self.strangers.append(read)
        return [claim for own in self.claims.values() for claim in own]

    def _homographies(self, reads: list[_Read]) -> list[Array]:
        corners = np.array([found.corners for _, found, _ in reads])
        return list(homography_from_rays(self.camera.bearings(corners))) if reads else []

    def _add_decode(self, marker: Marker, found: Decode, place: Place, homography: Array) -> None:
        """Fit the pattern from the detector's corners. If that fails, claim those corners."""
        rough_px, cell_px = _rough_px(marker, place), place.width / cells_across(marker)
        start = self._start(marker, homography, rough_px, as_seen=True)
        expected = self.forecasts.get(marker)
        if expected and not same_print(place, expected.place):  # then its velocity is wrong too
            start.velocity_px_s = None
        self._fit([start])
        # The code speaks for the best fit that agrees with the detector on where the print is.
        agreeing = [
            claim
            for claim in self.claims[marker]
            if abs(claim.place.centre - place.centre) < cell_px + rough_px
        ]
        if agreeing:
            claim = max(agreeing, key=lambda claim: claim.evidence)
        else:
            corners = plain_corners(found.corners, self.camera, rough_px, _ROUGH_BIAS * rough_px)
            self.claims[marker].append(claim := Claim(marker, place, corners, None))
        claim.code_log_odds = found.log_odds

    def _is_explained(self, marker: Marker, place: Place) -> bool:
        return any(
            (claim.decoded or claim is self.confirmed.get(marker))
            and same_print(claim.place, place)
            for claim in self.claims.get(marker, ())
        )

    def _start(
        self, marker: Marker, homography: Array, sigma_px: float, as_seen: bool = False
    ) -> Start:
        last, expected = self._sightings.last.get(marker), self.forecasts.get(marker)
        optics = last.claim.measurement.optics if last and last.claim.measurement else FIRST_OPTICS
        velocity = expected.velocity_px_s if expected else None
        covered = self._catalogue.covered.get(marker, ())
        return Start(
            marker, homography, sigma_px, optics, velocity, *self._shutter, as_seen, covered
        )

    def _fit(self, starts: list[Start]) -> list[Claim]:
        claims = []
        for start in starts:
            if fit := fit_pattern(self.gray, self.camera, start):
                corners = Corners(fit.corners, fit.whitening, fit.row_shares, fit.bias_px)
                claims.append(Claim(start.marker, fit.place, corners, fit, 0.0, _FIT_LOG_ODDS))
                self.claims[start.marker].append(claims[-1])
        return claims


def _sigma_px(before: Claim | None) -> float:
    """How far off a prediction may be. A fit that began at a decode tells nothing of that."""
    if before is None or before.measurement is None:
        return _UNTRIED_PX
    return max(0.7 * before.measurement.moved_px, _UNTRIED_PX * before.decoded)


def _as_clear(now: Claim, before: Claim | None) -> bool:
    if before is None or now.measurement is None:
        return False
    earlier = before.measurement.log_odds if before.measurement else 0.0
    return now.evidence > _CLEAR and now.measurement.log_odds > _HELD * earlier


def _rough_px(marker: Marker, place: Place) -> float:
    return _ROUGH_PX + _ROUGH_CELLS * place.width / cells_across(marker)
