"""Which target each marker belongs to."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...estimation.measurements import image_plane
from ...sensors.cameras.camera import Camera
from ...sensors.observation import Observation
from ..markers import families
from ..markers.artwork import Covered, covered_cells
from ..markers.marker import Marker
from ..markers.targets import Target, Targets
from .detector import Kind


class Corners(NamedTuple):
    """One marker as it is handed to the filter."""

    readings: Array  # (4, 2) on the plane z = 1
    whitening: Array  # (8, 8), as in `Observation`
    row_shares: Array  # (4,), likewise
    bias_px: float

    def evenly_whitened(self, scale: float) -> Corners:
        """With a whitening of the given scale that measures the same combinations of corners."""
        count = int(self.whitening.any(axis=-1).sum())
        axes = np.linalg.svd(self.whitening)[2] * (np.arange(8) < count)[:, None]
        return self._replace(whitening=scale * axes)


class _Layout(NamedTuple):
    """Some markers of one target, and their `points` and `ids` in an `Observation`."""

    markers: list[Marker]
    points: Array
    ids: Array


class Catalogue:
    def __init__(self, targets: Targets, met: dict[int, Target] | None = None) -> None:
        """`met` gathers the unlisted targets by id. A rig's cameras must share it."""
        self._unlisted, self._met = targets.unlisted, {} if met is None else met
        self.owners = {marker: target for target in targets.listed for marker in target.markers}
        self._markers = {(Kind.of(marker), marker.id): marker for marker in self.owners}
        self._taken = {(families.codebook(marker.family), marker.id) for marker in self.owners}
        self._names = {target.name for target in targets.listed}
        # The targets that have markers, each with the kinds of them.
        self.listed = {k: set(map(Kind.of, k.markers)) for k in targets.listed if k.markers}
        self._indices = {m: i for target in self.listed for i, m in enumerate(target.markers)}
        self.covered = {
            marker: cells
            for target in self.listed
            for marker, cells in covered_cells(target.markers).items()
        }
        self.open_kind = Kind.of(self._unlisted) if self._unlisted else None
        kinds = {kind for kind, _ in self._markers}
        self.kinds = sorted(kinds | {self.open_kind} if self.open_kind else kinds)
        self._layouts: dict[Target, _Layout] = {}  # as last seen, which seldom changes

    def marker(self, kind: Kind, marker_id: int) -> Marker:
        """The marker that was decoded. It has no owner if it is of no target, nor one itself."""
        key = (kind, marker_id)
        if key not in self._markers:
            marker = Marker(
                kind.family, marker_id, 1.0, border_bits=kind.border_bits, inverted=kind.inverted
            )
            if self._unlisted and kind == self.open_kind:
                target = self._met.setdefault(marker_id, self._unlisted.target(marker_id))
                taken = (families.codebook(kind.family), marker_id) in self._taken
                if not (taken or target.name in self._names):
                    marker = target.markers[0]
                    self.owners[marker] = target
            self._markers[key] = marker
        return self._markers[key]

    def covered_by_id(self, kind: Kind) -> dict[int, Covered]:
        return {m.id: cells for m, cells in self.covered.items() if Kind.of(m) == kind}

    def is_listed(self, marker: Marker) -> bool:
        return marker in self._indices

    def observations(
        self, seen: Mapping[Marker, Corners], camera: Camera
    ) -> dict[Target, Observation]:
        groups: dict[Target, list[Marker]] = defaultdict(list)
        for marker in seen:
            groups[self.owners[marker]].append(marker)
        observations, pixel = {}, 1 / camera.focal_px
        for target, group in groups.items():
            last = self._layouts.get(target)
            if last is None or last.markers != group:
                last = self._layouts[target] = self._layout(group)
            readings, whitening, row_shares, bias_px = zip(*map(seen.get, group), strict=True)
            observations[target] = Observation(
                last.points,
                _stacked(readings),
                image_plane,
                _stacked(whitening),
                pixel,
                last.ids,
                _stacked(row_shares),
                math.hypot(*bias_px) / math.sqrt(len(group)),
            )
        return observations

    def _layout(self, markers: list[Marker]) -> _Layout:
        ids = np.add.outer([4 * self._indices.get(marker, 0) for marker in markers], np.arange(4))
        return _Layout(markers, np.array([marker.corners for marker in markers]), ids)


def _stacked(arrays: tuple[Array, ...]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def pixels_of(readings: Array, camera: Camera) -> Array:
    """From points (..., 2) of the plane z = 1."""
    rays = np.ones((*readings.shape[:-1], 3))
    rays[..., :2] = readings
    return camera.project(rays)


def plain_corners(pixels: Array, camera: Camera, noise_px: float, bias_px: float = 0.0) -> Corners:
    """A detector's corners (4, 2), taken to have independent errors."""
    whitening = np.eye(8) * (camera.focal_px / noise_px)
    readings = image_plane(camera.bearings(pixels))
    return Corners(readings, whitening, camera.row_shares(pixels[:, 1]), bias_px)
