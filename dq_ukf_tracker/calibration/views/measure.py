"""From one image, or one set of points, to sightings of parts. No layout is assumed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array, transpose
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...tracking.points import Points
from ...vision.markers.marker import UNIT_CORNERS
from ...vision.markers.targets import Target, Targets
from ...vision.search.catalogue import pixels_of
from ...vision.search.guided_search import GuidedSearch, SearchOptions
from .sightings import Part, Sightings

_VAGUE_PX = 2.0  # a marker with more error than this, in any combination of corners, is left out
_GRAZING = 0.2  # of its length; a narrower marker's edges blur together and bias its width
_STEP = 1e-6  # on the plane z = 1
_IDS_PER_PART, _IDS_PER_CAMERA = 2**32, 2**52
# A point's velocity is believed if it moves this far between images, and about as far both times.
MOVING_PX, _UNSTEADY_SHARE = 1.0, 0.7


class Measurer:
    # What to say if nothing is found.
    absence = "no marker was found; check the family and the ids, and the images' focus"

    def __init__(self, targets: Targets) -> None:
        self.parts: list[Part] = []
        self.targets = targets
        self._numbers: dict[tuple[str, int | None], int] = {}
        self._listed = {target.name: target for target in targets.listed}
        self._alone: dict[Target, int] = {}
        for target in targets.listed:
            for marker in target.markers:
                own = (replace(marker, target_from_marker=dq.IDENTITY),)
                self._alone[Target(f"part {len(self.parts)}", own)] = len(self.parts)
                self._numbers[target.name, marker.id] = len(self.parts)
                self.parts.append(Part(target, marker))
            if target.points:
                self._numbers[target.name, None] = len(self.parts)
                self.parts.append(Part(target, None))
        self._search = GuidedSearch(Targets(tuple(self._alone), targets.unlisted))
        self._searches = 0

    def image(self, gray: Array, camera: Camera) -> Sightings | None:
        """The whole markers. Each image counts as one search period, so all of it is swept."""
        self._searches += 1
        found = self._search.observe(self._searches, gray, camera, None, SearchOptions(1.0))
        if not found:
            return None
        parts = np.array([self._part_of(target) for target in found])
        readings = np.concatenate([seen.readings for seen in found.values()])
        whitening = np.concatenate([seen.whitening for seen in found.values()])
        pixels = pixels_of(readings, camera)
        moved = [pixels_of(readings + _STEP * axis, camera) - pixels for axis in np.eye(2)]
        from_pixels = np.linalg.pinv(np.stack(moved, axis=-1) / _STEP)
        in_pixels = transpose(transpose(from_pixels) @ transpose(whitening).reshape(-1, 4, 2, 8))
        _, scales, axes = np.linalg.svd(in_pixels.swapaxes(1, 2).reshape(-1, 8, 8))
        variances = 1 / np.maximum(scales, 1e-9) ** 2
        inside = ((pixels >= 0) & (pixels <= (camera.width - 1, camera.height - 1))).all((1, 2))
        usable = inside & (variances.max(axis=1) < _VAGUE_PX**2)
        variances += np.array([seen.bias_px for seen in found.values()])[:, None] ** 2
        points = np.array([target.markers[0].size * UNIT_CORNERS for target in found])
        ids = parts[:, None] * _IDS_PER_PART + np.arange(4)
        result = Sightings.of(parts, parts >= 0, ids, points, pixels, axes, variances)
        longest_px = np.linalg.norm(pixels - np.roll(pixels, 1, axis=1), axis=-1).max(axis=1)
        usable &= result.size_px**2 > _GRAZING * longest_px**2
        return result[usable] if usable.any() else None

    def points(self, seen: Mapping[str, Points]) -> Sightings | None:
        by_part: dict[int, list[tuple[int, Array, Array]]] = {}
        for name, given in seen.items():
            if given.kind != "pixels":
                raise InputError(f"calibration needs pixels (u,v), and these are {given.kind}")
            for number, pixel in zip(given.ids, given.readings, strict=True):
                part, point = self._point(name, number)
                by_part.setdefault(part, []).append((part * _IDS_PER_PART + number, point, pixel))
        groups = []
        for part, rows in by_part.items():
            rows.sort(key=lambda row: row[0])
            groups += [(part, rows[k : k + 4]) for k in range(0, len(rows), 4)]
        if not groups:
            return None
        padded = [row for _, rows in groups for row in (rows + rows[:1] * 3)[:4]]
        ids, points, pixels = (np.array(column) for column in zip(*padded, strict=True))
        if not np.isfinite(pixels).all():
            raise InputError("the pixels hold NaN or infinity; leave such points out")
        parts, counts = np.array([(part, len(rows)) for part, rows in groups]).T
        is_square = (counts == 4) & [self.parts[part].marker is not None for part in parts]
        grouped = ids.reshape(-1, 4), points.reshape(-1, 4, 3), pixels.reshape(-1, 4, 2)
        return Sightings.of(parts, is_square, *grouped)

    def _part_of(self, target: Target) -> int:
        return self._alone[target] if target in self._alone else self._unlisted(target.name)

    def _unlisted(self, name: str) -> int:
        number = name.removeprefix("tag_")
        if self.targets.unlisted is None or not number.isdecimal():
            raise InputError(f'no target is called "{name}"')
        if (name, int(number)) not in self._numbers:
            self._numbers[name, int(number)] = len(self.parts)
            self.parts.append(Part(None, self.targets.unlisted.target(int(number)).markers[0]))
        return self._numbers[name, int(number)]

    def _point(self, name: str, number: int) -> tuple[int, Array]:
        """The part that a point belongs to, and where it is in that."""
        if name not in self._listed:
            self._unlisted(name)
        elif number in self._listed[name].points:
            return self._numbers[name, None], self._listed[name].points[number]
        part = self._numbers.get((name, number // 4))
        if part is None or (marker := self.parts[part].marker) is None:
            raise InputError(f'target "{name}" has no point {number}; add it to the targets')
        return part, marker.size * UNIT_CORNERS[number % 4]


def displacements(seen: Sightings, other: Sightings) -> Array:
    """(n, 4, 2) from each point to its namesake in `other`; NaN where there is none."""
    ours, theirs = (s.ids + _IDS_PER_CAMERA * s.camera[:, None] for s in (seen, other))
    order = np.argsort(theirs, axis=None)
    ids = theirs.ravel()[order]
    at = np.minimum(np.searchsorted(ids, ours), len(ids) - 1)
    moves = other.pixels.reshape(-1, 2)[order[at]] - seen.pixels
    return np.where((ids[at] == ours)[..., None], moves, np.nan)


def with_skew(
    seen: Sightings, neighbours: tuple[Sightings, Sightings], ages_s: Array, camera: Camera
) -> Sightings:
    """With the velocities that the images before and after give, `ages_s` (2,) from this one."""
    before, after = (
        displacements(seen, other).reshape(-1, 2) / age
        for other, age in zip(neighbours, ages_s, strict=True)
    )
    known = np.isfinite(before + after).all(axis=1)
    if not known.any():
        return seen
    velocity = (before * ages_s[1] - after * ages_s[0]) / (ages_s[1] - ages_s[0])
    speed, change = (np.median(np.hypot(*v[known].T)) for v in (velocity, after - before))
    if speed * np.abs(ages_s).min() < MOVING_PX or change > _UNSTEADY_SHARE * speed:
        return seen
    places = seen.pixels.reshape(-1, 2) @ [1, 1j]
    nearest = np.flatnonzero(known)[np.abs(places[~known, None] - places[known]).argmin(axis=1)]
    # A point that has just come, or is about to go, accelerates as its nearest neighbour does.
    filled = velocity[nearest]
    for side in before, after:
        own = side[~known] + (velocity - side)[nearest]
        filled = np.where(np.isnan(own), filled, own)
    velocity[~known] = filled
    shares = camera.row_shares(seen.pixels[..., 1:])
    return replace(seen, skew_px_s=shares * velocity.reshape(-1, 4, 2))


def with_skew_of(seen: Sightings, earlier: Sightings) -> Sightings:
    """With the skew of the nearest points in an earlier measurement of the same image."""
    new, old = (s.pixels.reshape(-1, 2) @ [1, 1j] for s in (seen, earlier))
    skew = earlier.skew_px_s.reshape(-1, 2)[np.abs(new[:, None] - old).argmin(axis=1)]
    return replace(seen, skew_px_s=skew.reshape(-1, 4, 2))
