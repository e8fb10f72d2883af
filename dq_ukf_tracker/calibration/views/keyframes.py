"""Keeps a bounded set of views that covers the image, the markers and the ways they were seen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...tracking.points import Points
from .cameras import Rig
from .measure import Measurer, displacements, with_skew, with_skew_of
from .sightings import Sightings
from .trail import Trail

_KEPT, _KEPT_PER_PART = 80, 2  # views; the errors that persist hardly average out over more
_SLACK = 1.5  # so many times that gather before some are dropped
# Of a long recording about this many frames are looked at, but at least one in each such time.
_CANDIDATES, _CANDIDATE_S = 200, 0.25
# On a drive, a glimpse of a marker may be all that closes a loop. So every frame is looked at, and
# each visit to a marker gets a few views. A visit ends when the marker has gone for so long.
_VISIT_VIEWS, _VISIT_GAP_S, _MOST_VISITS = 3, 5.0, 6
_SAME_VIEW_PX = 3.0  # a view that moved less repeats the last one's errors
NEIGHBOUR_S = 0.2  # frames further apart give no velocity
_CELLS = 8  # along each side of the image
_SHAPE_STEP = 0.35  # between classes of views, in the logarithm of a marker's size or aspect


@dataclass(eq=False)
class _Frame:
    t: float
    measure: Callable[[], Sightings | None]
    gray: Array | None = None

    @cached_property
    def seen(self) -> Sightings | None:
        return self.measure()


@dataclass(eq=False)
class _Keyframe:
    t: float
    seen: Sightings
    traits: Array
    file: Path | None
    has_neighbours: bool


class _Visit(NamedTuple):
    number: int = 0
    views: int = 0
    last_t: float = -math.inf


class Keyframes:
    """Takes a recording frame by frame. Only candidates and their neighbours are measured.

    With a `spool` folder the keyframes' images wait there, to be measured again with a better lens.
    `trail` is the odometry of a survey, which may stay empty.
    """

    def __init__(
        self,
        measurer: Measurer,
        count: int | None = None,
        stills: bool = False,
        spool: Path | None = None,
        trail: Trail | None = None,
    ) -> None:
        self.frames = 0
        self.names: Sequence[str] = ("the camera",)
        self.parts = measurer.parts  # which grows as unlisted markers are met
        self.absence = measurer.absence  # what to say if there is no keyframe
        self.timing_error_s = 0.0  # what interpolating between images adds to a time offset's error
        self.sample: tuple[Array, int] | None = None  # the image with the most markers, and those
        self._camera: Camera | None = None
        self._measurer = measurer
        self._stride = 1 if stills else max((count or 0) // _CANDIDATES, 1)
        self.stills, self._spool, self._trail = stills, spool, trail
        self._recent: list[_Frame] = []
        self._last_candidate = (-math.inf, -math.inf)  # its number and time
        self._last_kept: Sightings | None = None
        self._kept: list[_Keyframe] = []
        self._visits: dict[int, _Visit] = {}  # the latest, of each part
        self._traits: dict[tuple, int] = {}

    @property
    def rig(self) -> Rig:
        """The cameras as the recording gives them, all in one place."""
        if self._camera is None:
            raise InputError("the recording has no images")
        return Rig.of(self._camera)

    @property
    def has_images(self) -> bool:
        return any(keyframe.file for keyframe in self._kept)

    def add_image(self, t: float, gray: Array, camera: Camera, number: int = 0) -> None:
        """`number` is the camera's, in a rig."""
        self._add(_Frame(t, partial(self._measure_image, gray, camera), gray), camera)

    def add_points(
        self, t: float, seen: Mapping[str, Points], camera: Camera, number: int = 0
    ) -> None:
        self._add(_Frame(t, partial(self._measurer.points, seen)), camera)

    def finish(self) -> tuple[Array, list[Sightings]]:
        """The keyframes' times, and what each shows."""
        if self._recent:
            self._consider(None, self._recent[-1], None)
        self._recent = []
        # Among moving views, one of unknown velocity would keep its rolling shutter's skew.
        if 2 * sum(bool(k.seen.skew_px_s.any()) for k in self._kept) > len(self._kept):
            self._kept = [k for k in self._kept if k.has_neighbours]
        self._thin()
        return np.array([k.t for k in self._kept]), [k.seen for k in self._kept]

    def measured_again(self, camera: Camera) -> Iterator[Sightings]:
        """A lens bends a marker's edges, so corners found through a wrong one are biased."""
        for keyframe in self._kept:
            seen = self._measurer.image(np.load(keyframe.file), camera) if keyframe.file else None
            yield with_skew_of(seen, keyframe.seen) if seen else keyframe.seen

    def candidate_step_s(self, duration_s: float) -> float:
        return 1e-6 if self.stills else min(duration_s / _CANDIDATES, _CANDIDATE_S)

    def _measure_image(self, gray: Array, camera: Camera) -> Sightings | None:
        seen = self._measurer.image(gray, camera)
        if self.sample is None or len(seen or ()) >= self.sample[1]:
            self.sample = gray, len(seen or ())
        return seen

    def _add(self, frame: _Frame, camera: Camera) -> None:
        self._camera = self._camera or camera
        check_same(camera, self._camera, frame.t)
        if self._recent:
            before = self._recent[0] if len(self._recent) == 2 else None
            self._consider(before, self._recent[-1], frame)
        self._recent = [*self._recent[-1:], frame]
        self.frames += 1

    def _consider(self, before: _Frame | None, frame: _Frame, after: _Frame | None) -> None:
        number, t = self._last_candidate
        if self.frames - number < self._stride and abs(frame.t - t) < _CANDIDATE_S:
            if not (self._trail and self._is_glimpse(frame.t, frame.seen)):
                return
        else:
            self._last_candidate = self.frames, frame.t
        if (seen := frame.seen) is None or self._repeats(seen):
            return
        has_neighbours = False
        if before and after and not self.stills:
            ages_s = np.array([before.t, after.t]) - frame.t
            close = -NEIGHBOUR_S <= ages_s[0] < 0 < ages_s[1] <= NEIGHBOUR_S
            if close and before.seen and after.seen:
                seen = with_skew(seen, (before.seen, after.seen), ages_s, self.rig.cameras[0])
                has_neighbours = True
        file = None
        if self._spool and frame.gray is not None:
            np.save(file := self._spool / f"{self.frames}.npy", frame.gray)
        self._keep(frame.t, seen, self.rig, file, has_neighbours)

    def _keep(
        self,
        t: float,
        seen: Sightings,
        rig: Rig,
        file: Path | None = None,
        has_neighbours: bool = True,
    ) -> None:
        self._last_kept = seen
        cameras = np.unique(seen.camera).tolist()
        traits = {("cameras", *pair) for pair in itertools.combinations(cameras, 2)}
        for part in set(seen.part.tolist()):
            number, views, _ = self._visit(part, t)
            self._visits[part] = _Visit(number, views + 1, t)
            traits |= {("visit", part, number)} if self._trail else set()
        for k in cameras:
            traits |= {(*own, k) for own in _traits(seen[seen.camera == k], rig.cameras[k])}
        numbers = [self._traits.setdefault(key, len(self._traits)) for key in sorted(traits)]
        self._kept.append(_Keyframe(t, seen, np.array(numbers), file, has_neighbours))
        if len(self._kept) >= _SLACK * self._room():
            self._thin()

    def _visit(self, part: int, t: float) -> _Visit:
        last = self._visits.get(part, _Visit())
        return last if t - last.last_t < _VISIT_GAP_S else _Visit(last.number + 1)

    def _is_glimpse(self, t: float, seen: Sightings | None) -> bool:
        parts = seen.part.tolist() if seen else []
        return any(self._visit(part, t).views < _VISIT_VIEWS for part in parts)

    def _repeats(self, seen: Sightings) -> bool:
        if self._last_kept is None or not self._visits.keys() >= set(seen.part.tolist()):
            return False
        moves = np.linalg.norm(displacements(seen, self._last_kept), axis=-1)
        moves = moves[np.isfinite(moves)]
        return len(moves) > 0 and bool(np.quantile(moves, 0.9) < _SAME_VIEW_PX)

    def _room(self) -> int:
        most = _MOST_VISITS if self._trail else 1
        visits = sum(min(visit.number, most) for visit in self._visits.values())
        return _KEPT * len(self.names) + _KEPT_PER_PART * visits

    def _thin(self) -> None:
        """Drop the views whose traits the others repeat most; among equals, where they crowd."""
        kept = self._kept
        if len(kept) <= self._room():
            return
        traits = np.concatenate([k.traits for k in kept])
        owners = np.repeat(np.arange(len(kept)), [len(k.traits) for k in kept])
        counts, alive = np.bincount(traits).astype(float), np.arange(len(kept))
        times = np.array([k.t for k in kept])
        while len(alive) > self._room():
            worth = np.bincount(owners, np.maximum(counts[traits], 1) ** -2.0)[alive[1:-1]]
            gaps_s = np.abs(times[alive[2:]] - times[alive[:-2]])
            place = 1 + int((worth * gaps_s).argmin())
            dropped, alive = kept[alive[place]], np.delete(alive, place)
            counts[dropped.traits] -= 1
            if dropped.file:
                dropped.file.unlink()
        self._kept = [kept[k] for k in alive]


def numbered(views: Sequence[Sightings | None]) -> Sightings:
    return Sightings.joined([replace(s, view=np.full(len(s), k)) for k, s in enumerate(views) if s])


def check_same(camera: Camera, first: Camera, t: float) -> None:
    a, b = ((c.width, c.height, *c.matrix.ravel(), *c.distortion) for c in (camera, first))
    if a != b:
        raise InputError(
            f"the image size or the calibration changes at t = {t:.3f}; calibrate from a recording"
            " with one setting of the camera"
        )


def _traits(seen: Sightings, camera: Camera) -> set[tuple]:
    """What the view has to offer: cells of the image, parts, links between them, and slants."""
    cells = np.clip(seen.pixels * _CELLS // (camera.width, camera.height), 0, _CELLS - 1)
    parts = np.unique(seen.part).tolist()
    traits: set[tuple] = {("cell", c) for c in np.unique(cells @ [1, _CELLS]).tolist()}
    traits |= {("link", a, b) for a, b in itertools.pairwise(parts)}
    for part in parts:
        pixels = seen.pixels[seen.part == part].reshape(-1, 2)
        x, y = (pixels - pixels.mean(axis=0)).T
        xx, yy, xy = x @ x / len(x) + 1, y @ y / len(x) + 1, x @ y / len(x)
        shape = math.log(xx + yy) / 2, math.log(xx / yy) / 2, xy / math.sqrt(xx * yy)
        traits |= {("part", part), ("shape", part, *(round(s / _SHAPE_STEP) for s in shape))}
    return traits
