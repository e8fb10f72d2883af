"""Recovers the steady clock of a camera whose images are stamped as they arrive.

Such a stamp is `origin + tick * period + delay`, where the delay varies and is never negative, and
a dropped image skips a tick. A triggered camera has no such clock, and its stamps are right as they
are. Two things tell them apart: jitter does not add up from image to image as uneven intervals do,
and a marker moves smoothly only against the true times.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_WINDOW, _LEAST_IMAGES = 96, 6
_FITS_IN_WINDOW = 5  # while the stamps hold no surprise; a fit costs a third of an image's work
_WITNESSES = 24  # older images would outvote a change of rate
_EXACT_S = 2e-4  # less jitter moves a marker at 100 px/s by less than its corners' noise
_PAUSE_S = 2.0  # no clock is followed across a longer gap
_MOST_TICKS = 4  # for each image; any stamps lie near the ticks of a clock that is fast enough
_LONGEST_HOLD_S = 0.5  # of a stream that then catches up
_SLEW = 0.1  # share of a new fit's correction that one image takes, to keep the intervals even
# Log odds. Stamps alone prove no more than the first, since a trigger can have any pattern. A clock
# is taken up above the second and given up below its negative.
_MOST_FROM_STAMPS, _DECISIVE = 10.0, 2.0
_MOST_FROM_IMAGE = 1.5  # so that one leap of a marker decides nothing
_CORNER_NOISE_PX = 0.05  # a path that is smoother than this says nothing


@dataclass
class _Image:
    stamp: float
    tick: int
    exposed: float
    is_held: bool = False  # up by a stall, which says nothing of the clock
    point: Hashable = None  # which point of which target was seen,
    place_px: Array | None = None  # and where


class _Line(NamedTuple):
    """The times of the least delay."""

    origin: float
    period: float
    usual_delay: float  # nine in ten are shorter
    jitter: float  # the delays' standard deviation

    def at(self, tick: int) -> float:
        return self.origin + tick * self.period


class SteadyClock:
    """Of one camera. Without jitter, or without a steady clock, stamps pass through unchanged."""

    def __init__(self) -> None:
        self._images: deque[_Image] = deque(maxlen=_WINDOW)
        self._line: _Line | None = None
        self._followed = 0  # images since the line was taken up
        self._unfitted = 0  # images since the last fit

    @property
    def jitter_s(self) -> float:
        """The standard deviation of what is being taken out of the stamps."""
        return self._line.jitter if self._line else 0.0

    def admit(self, stamp: float) -> float:
        """The next image's time: its stamp, had it been delayed least. Both always increase."""
        images = self._images
        if not images or not 0 < stamp - images[-1].stamp < _PAUSE_S:
            images.clear()
            self._line = None
            images.append(_Image(stamp, 0, stamp))
            return stamp
        last = images[-1]
        images.append(image := _Image(stamp, last.tick + 1, stamp))
        self._unfitted += 1
        is_due = _FITS_IN_WINDOW * (self._unfitted + 1) > len(images)
        if self._line:
            is_due |= not self._count_ticks(self._line)
        elif len(images) > 2:  # even stamps need no fit
            is_due &= abs(stamp - 2 * last.stamp + images[-3].stamp) > _EXACT_S
        if is_due and not image.is_held:
            self._fit()
        self._followed = self._followed + 1 if self._line else 0
        if line := self._line:
            onward = last.exposed + (image.tick - last.tick) * line.period
            correction = line.at(image.tick) - onward
            is_fine = abs(correction) < line.period / 4
            image.exposed = onward + correction * (max(_SLEW, 1 / self._followed) if is_fine else 1)
        if image.exposed <= last.exposed:
            image.exposed = last.exposed + min(stamp - last.stamp, _EXACT_S)
        return image.exposed

    def witness(self, point: Hashable, place_px: Array) -> None:
        """Where the latest image shows some point, best the same one as in the images before."""
        self._images[-1].point, self._images[-1].place_px = point, place_px

    def time_of(self, stamp: float) -> float:
        """What `admit` gave for a recent stamp. Any other time is left as it is."""
        for image in reversed(self._images):
            if image.stamp <= stamp:
                return image.exposed if image.stamp == stamp else stamp
        return stamp

    def _count_ticks(self, line: _Line) -> bool:
        """Give the latest image its tick. Returns whether its delay is then a usual one."""
        images, image, last = self._images, self._images[-1], self._images[-2]
        slack = min(line.period / 4, 2 * line.jitter)
        delay = image.stamp - line.at(image.tick)
        longest = max(line.period - slack, line.usual_delay + slack)
        is_catching_up, was_held = image.stamp - last.stamp < line.period / 2, last.is_held
        last.is_held &= is_catching_up
        if delay > line.usual_delay + slack:
            # After a drop the next image comes on a tick, and after a stall at any time.
            dropped = max(math.ceil((delay - longest) / line.period), 0)
            is_on_tick = -slack < delay - dropped * line.period < line.usual_delay + slack
            is_stall = is_catching_up if was_held else not is_on_tick
            image.is_held = is_stall and delay < _LONGEST_HOLD_S
            image.tick += 0 if image.is_held else dropped
        elif delay < -line.period / 4:  # those were only held up, and are now catching up
            image.tick = tick = math.floor((image.stamp - line.origin + slack) / line.period)
            for earlier in list(images)[-2::-1]:
                earlier.tick = tick = min(earlier.tick, tick - 1)
        return -slack < image.stamp - line.at(image.tick) < line.usual_delay + slack

    def _fit(self) -> None:
        """Choose the likeliest way to count the ticks, or none."""
        images = [image for image in self._images if not image.is_held]
        if len(images) < _LEAST_IMAGES:
            return
        first, self._unfitted = images[0].stamp, 0
        stamps = np.array([image.stamp - first for image in images])
        counts = [np.arange(len(stamps)), _rounded_ticks(stamps)]
        if self._line:
            counts.insert(0, np.array([image.tick - images[0].tick for image in images]))
        counts = list({ticks.tobytes(): ticks for ticks in counts}.values())
        counts = [ticks for ticks in counts if ticks[-1] < _MOST_TICKS * len(ticks)]
        steady, uneven = np.transpose([_log_likelihoods(stamps, ticks) for ticks in counts])
        rival = max(uneven.max(), steady.max() - _MOST_FROM_STAMPS)
        odds = np.maximum(steady - rival, -_MOST_FROM_STAMPS) + _smoothness(images, stamps, counts)
        odds[steady < uneven - _DECISIVE] = -math.inf  # these ticks drift away from the stamps
        ticks, was_followed, self._line = counts[odds.argmax()], self._line is not None, None
        if odds.max() > (-_DECISIVE if was_followed else _DECISIVE):
            line = _line_below(stamps, ticks)
            if line.jitter > _EXACT_S:
                self._line = line._replace(origin=first + line.origin)
                for image, tick in zip(images, ticks.tolist(), strict=True):
                    image.tick = tick
        elif was_followed:  # the rate has changed, and older stamps would hide the new one
            while len(self._images) > 2:
                self._images.popleft()


def _smoothness(images: list[_Image], stamps: Array, counts: list[Array]) -> Array:
    """For each count, the log odds from the path's being smoother by it than by the stamps."""
    seen = [(k, image) for k, image in enumerate(images) if image.place_px is not None]
    seen = seen[-_WITNESSES:]
    same = [a.point == b.point for (_, a), (_, b) in pairwise(seen)]
    starts = [k for k in range(len(same) - 2) if same[k] and same[k + 1] and same[k + 2]]
    if not starts:
        return np.zeros(len(counts))
    fours = np.array(starts)[:, None] + np.arange(4)
    times = np.array([stamps, *counts])[:, np.array([k for k, _ in seen])[fours]]
    # Third divided differences, which no parabola has, scaled to leave white noise as it is.
    weights = 1 / (times[..., None] - times[..., None, :] + np.eye(4)).prod(axis=-1)
    weights /= np.linalg.norm(weights, axis=-1, keepdims=True)
    places = np.array([image.place_px for _, image in seen])[fours]
    rough = (np.einsum("cfk,fkx->cfx", weights, places) ** 2).sum(axis=-1) + _CORNER_NOISE_PX**2
    gains = 0.5 * np.log(rough[0] / rough[1:])
    return gains.clip(-_MOST_FROM_IMAGE, _MOST_FROM_IMAGE).sum(axis=-1)


def _rounded_ticks(stamps: Array) -> Array:
    """If the jitter is under half a period, each interval tells how many images were dropped."""
    intervals = np.diff(stamps)
    period = np.sort(intervals)[(len(intervals) - 1) // 2]
    for _ in range(2):
        steps = np.maximum(np.rint(intervals / period), 1)
        period = stamps[-1] / steps.sum()
    return np.concatenate([[0], steps.cumsum()]).astype(int)


def _log_likelihoods(stamps: Array, ticks: Array) -> tuple[float, float]:
    """Of white noise in the stamps, and of white noise in their intervals.

    The origin, the period, the noise's variance and the rate of dropping are integrated out.
    """
    n, dropped = len(stamps), int(ticks[-1]) + 1 - len(stamps)
    drops = math.lgamma(n) + math.lgamma(dropped + 1) - math.lgamma(n + dropped + 1)
    x, y, dx, dy = ticks - ticks.mean(), stamps - stamps.mean(), np.diff(ticks), np.diff(stamps)

    def of_slope(x: Array, y: Array, known: float) -> float:
        squares = y @ y - (x @ y) ** 2 / (x @ x) + n * (_EXACT_S / 2) ** 2
        return drops - (n - 2) / 2 * math.log(squares) - math.log(known * (x @ x)) / 2

    return of_slope(x, y, n), of_slope(dx, dy, 1)


def _line_below(stamps: Array, ticks: Array) -> _Line:
    """Of all lines below the stamps the nearest, which is their convex hull's middle edge."""
    hull: list[tuple[int, float]] = []
    for x, y in zip(ticks.tolist(), stamps.tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    middle = ticks.mean()
    right = next(k for k, (x, _) in enumerate(hull) if x > middle)
    (x0, y0), (x1, y1) = hull[right - 1 : right + 1]
    period = (y1 - y0) / (x1 - x0)
    delays = np.sort(stamps - y0 - (ticks - x0) * period)
    return _Line(
        y0 - x0 * period, period, float(delays[len(delays) * 9 // 10]), float(delays.std())
    )
