"""Decides, for one image, which print is which marker's.

A claim says that the print at some place shows some marker. Its evidence is the log of a likelihood
ratio against clutter. Each claim may be taken by its marker's track, by a second print of that
marker that has been seen before, or by a second print that has not; each of them adds the log of
its prior odds of being at that place. The assignment with the greatest sum wins, with at most one
taker for a print and one print for a taker.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...sensors.cameras.camera import Camera
from ..markers.artwork import NESTED
from ..markers.marker import Marker
from ..measurement.forecast import Place
from ..measurement.pattern_fit import Measurement
from .catalogue import Corners

# Log prior odds. That a given marker is at a place where nothing foretold it: it must outweigh how
# much oftener texture decodes than random bits do, and a clean code of 16 bits (9.7) must pass.
ANYWHERE = -8.0
_SECOND_PRINT = -4.0  # on top of that, for a marker that is also somewhere else
# That a marker shows in a given patch of its own size, were it placed at random: one that was in
# the last image, and one that was hidden. Near its prediction they become about -1 and -4.
_SEEN, _HIDDEN = -5.0, -8.0
# In diagonals of the image: a jerk moves a print this far, and it wanders this far in a second.
_JERK, _WANDER = 0.03, 0.3
# Prints cannot lie on each other, so centres within this share of a width are one print's, unless
# one is so much larger that the other may be printed inside it.
_OVERLAP = 0.7

CHANCE = "may be a chance pattern"
OTHER_MARKER = "the print is another marker's"
SECOND_PRINT = "second print of a marker"
NOT_LISTED = "not among the targets"


@dataclass(eq=False, slots=True)
class Claim:
    marker: Marker
    place: Place
    corners: Corners
    measurement: Measurement | None  # None: the corners are the detector's
    code_log_odds: float = 0.0  # zero if it does not decode
    search_log_odds: float = 0.0  # the price of the places that were tried before one fitted

    @property
    def decoded(self) -> bool:
        return self.code_log_odds > 0

    @property
    def evidence(self) -> float:
        pattern = self.measurement.log_odds if self.measurement else 0.0
        return pattern + (self.code_log_odds or self.search_log_odds)


class Expectation(NamedTuple):
    """Where one print of a marker should be."""

    centres: tuple[complex, ...]  # near any of these
    age_s: float  # since it was seen
    hidden: bool  # when it was last looked for
    sigma_px: float = math.inf  # if a filter knows better than the age does

    def log_odds(self, place: Place, camera: Camera) -> float:
        """By Student's t with two degrees of freedom, against a uniform spread over the image."""
        diagonal = math.hypot(camera.width, camera.height)
        spread = min(self.sigma_px, _WANDER * diagonal * self.age_s)
        variance = spread**2 + (_JERK * diagonal) ** 2
        miss = min(abs(place.centre - centre) for centre in self.centres)
        peak = camera.width * camera.height / (2 * math.pi * variance)
        density = peak / (1 + miss * miss / (2 * variance)) ** 2
        return math.log(density + 1e-300) + (_HIDDEN if self.hidden else _SEEN)


class Priors(NamedTuple):
    """What is known of one marker before the image is read."""

    anywhere: float  # the log odds that it is at a place where nothing foretold it
    track: Expectation | None
    second_prints: Sequence[Expectation]


class Association(NamedTuple):
    chosen: dict[Marker, Claim]
    second_prints: list[tuple[Claim, int | None]]  # with its index in `Priors`, if it is known
    rejections: Counter[str]  # of the claims that were decoded


def same_print(a: Place, b: Place) -> bool:
    near = abs(a.centre - b.centre) < _OVERLAP * min(a.width, b.width)
    return near and a.length < NESTED * b.length and b.length < NESTED * a.length


def associate(
    claims: Sequence[Claim],
    priors: Callable[[Marker], Priors],
    camera: Camera,
    confirmed: Iterable[Claim] = (),
) -> Association:
    """A `confirmed` claim would win if it had no rival, so it need not be weighed."""
    prints = _prints_of(claims)
    of_print, of_marker = Counter(prints), Counter(claim.marker for claim in claims)
    result, unweighed = Association({}, [], Counter()), set(confirmed)
    weighed: dict[Marker, list[tuple[Claim, int]]] = defaultdict(list)
    for claim, column in zip(claims, prints, strict=True):
        if claim in unweighed and of_print[column] == of_marker[claim.marker] == 1:
            result.chosen[claim.marker] = claim
        else:
            weighed[claim.marker].append((claim, column))
    if not weighed:
        return result

    takers = [taker for m, own in weighed.items() for taker in _takers(own, priors(m), camera)]
    scores = np.zeros((len(takers), len(claims)))  # zero: the print is left to clutter
    for row, (_, options) in enumerate(takers):
        for column, (score, _) in options.items():
            scores[row, column] = score
    winners = {}
    for row, column in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
        role, options = takers[row]
        if column in options:
            winners[column] = claim = options[column][1]
            if role == _TRACK:
                result.chosen[claim.marker] = claim
            else:
                result.second_prints.append((claim, role))
    for marker, own in weighed.items():
        for column in {column for claim, column in own if claim.decoded}:
            winner = winners.get(column)
            if winner is None or winner.marker is not marker:
                result.rejections[OTHER_MARKER if winner else CHANCE] += 1
            elif winner is not result.chosen.get(marker):
                result.rejections[SECOND_PRINT] += 1
    return result


_TRACK = -1
_Taker = tuple[int | None, dict[int, tuple[float, Claim]]]  # its role, and its gain from each print


def _takers(own: list[tuple[Claim, int]], priors: Priors, camera: Camera) -> list[_Taker]:
    def options(
        expected: Expectation | None,
        floor: float,
        among: list[tuple[Claim, int]],
        per_px: float = 0.0,
    ) -> dict[int, tuple[float, Claim]]:
        best: dict[int, tuple[float, Claim]] = {}
        for claim, column in among:
            near = expected.log_odds(claim.place, camera) if expected else -math.inf
            prior = math.log(math.exp(near) + math.exp(floor)) + per_px * claim.place.length
            if claim.evidence + prior > best.get(column, (0.0,))[0]:
                best[column] = (claim.evidence + prior, claim)
        return best

    second = priors.anywhere + _SECOND_PRINT
    # With nothing else to go by, the track takes the larger print, which is the better measured.
    takers: list[_Taker] = [(_TRACK, options(priors.track, priors.anywhere, own, per_px=1e-6))]
    takers += [(k, options(known, second, own)) for k, known in enumerate(priors.second_prints)]
    if len({column for _, column in own}) > 1:
        # A new second print is a little less likely than a known one that has leapt.
        takers += [(None, options(None, second - 0.1, [pair])) for pair in own]
    return takers


def _prints_of(claims: Sequence[Claim]) -> list[int]:
    """For each claim, the index of the first claim to the same print."""
    prints = list(range(len(claims)))
    if len(claims) > 1:
        centres = np.array([claim.place.centre for claim in claims])
        reach = _OVERLAP * np.array([claim.place.width for claim in claims])
        later, earlier = np.nonzero(np.abs(centres[:, None] - centres) < reach)
        for i, j in zip(later.tolist(), earlier.tolist(), strict=True):
            if j < i == prints[i] and same_print(claims[i].place, claims[j].place):
                prints[i] = prints[j]
    return prints
