"""What earlier images showed of each marker: its own print, and any second prints."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ..markers import families
from ..markers.marker import Marker
from ..measurement.forecast import Forecast, Place
from .association import ANYWHERE, Association, Claim, Expectation, Priors
from .catalogue import Catalogue

_TURNS = 4  # a fit that fails costs ten that succeed, and a marker in plain view decodes anyway
_FORGET_S = 3.0  # a second print that no sweep has seen for so long has gone


@dataclass(eq=False, slots=True)
class Sighting:
    t: float
    claim: Claim
    unswept: Array | None  # the image, unless all of it has been searched for second prints


class SecondPrint(NamedTuple):
    t: float
    place: Place
    hidden: bool = False


class Sightings:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.t = -math.inf  # of the previous image
        self.images = 0
        self.last: dict[Marker, Sighting] = {}
        self._tried: dict[Marker, float] = {}  # when each absent marker last had its turn
        self.second_prints: dict[Marker, list[SecondPrint]] = {}

    def keep_only(self, tracked: dict[Marker, Forecast]) -> None:
        for memory in self.last, self._tried, self.second_prints:
            for marker in memory.keys() - tracked.keys():
                del memory[marker]

    def previous(self, marker: Marker) -> Claim | None:
        """What the previous image showed of it."""
        last = self.last.get(marker)
        return last.claim if last and last.t == self.t else None

    def worth_fitting(self, visible: list[Forecast], t: float) -> list[Forecast]:
        """The markers of the previous image, and a few of the absent ones, which take turns."""
        present: list[Forecast] = []
        absent: list[Forecast] = []
        for f in visible:
            (present if self.previous(f.marker) else absent).append(f)
        absent.sort(key=lambda f: self._tried.get(f.marker, -math.inf))
        self._tried |= {f.marker: t for f in absent[:_TURNS]}
        return present + absent[:_TURNS]

    def priors(self, marker: Marker, expected: Forecast | None, t: float, camera: Camera) -> Priors:
        anywhere, track = ANYWHERE, None
        if expected is not None:
            centres, age_s = [expected.place.centre], math.inf
            if last := self.last.get(marker):
                centres, age_s = [*centres, last.claim.place.centre], t - last.t
            hidden = self.previous(marker) is None
            track = Expectation(tuple(centres), age_s, hidden, expected.sigma_px(camera))
        elif not self._catalogue.is_listed(marker):
            anywhere -= math.log(len(families.codes(marker.family)))  # any id would have done
        others = [
            Expectation((other.place.centre,), t - other.t, other.hidden)
            for other in self.second_prints.get(marker, ())
        ]
        return Priors(anywhere, track, others)

    def note(self, t: float, result: Association, gray: Array, swept: bool) -> None:
        """`swept`: the whole image was searched, so a second print that is not in it is hidden."""
        self.t, self.images = t, self.images + 1
        for marker, claim in result.chosen.items():
            self.last[marker] = Sighting(t, claim, None if swept else gray)
        for claim, index in result.second_prints:
            known = self.second_prints.setdefault(claim.marker, [])
            if index is None:
                known.append(SecondPrint(t, claim.place))
            else:
                known[index] = SecondPrint(t, claim.place)
        for marker, known in list(self.second_prints.items()):
            known[:] = [
                other._replace(hidden=other.hidden or (swept and other.t < t))
                for other in known
                if t - other.t < _FORGET_S
            ]
            if not known:
                del self.second_prints[marker]
