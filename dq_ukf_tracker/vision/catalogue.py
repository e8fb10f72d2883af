"""Which target each marker belongs to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..estimation.measurements import image_plane
from ..filtering.observation import Observation
from . import families
from .camera import Camera
from .detector import Kind
from .marker import Marker
from .targets import Target, Targets


class Catalogue:
    def __init__(self, targets: Targets) -> None:
        self._unlisted = targets.unlisted
        self.owners = {marker: target for target in targets.listed for marker in target.markers}
        self._markers = {(Kind.of(marker), marker.id): marker for marker in self.owners}
        self._taken = {(families.codebook(marker.family), marker.id) for marker in self.owners}
        self._names = {target.name for target in targets.listed}
        self.listed = [target for target in targets.listed if target.markers]
        self.open_kind = Kind.of(self._unlisted.target(0).markers[0]) if self._unlisted else None
        kinds = {kind for kind, _ in self._markers} | (
            {self.open_kind} if self.open_kind else set()
        )
        self.kinds = sorted(kinds)

    def marker(self, kind: Kind, marker_id: int) -> Marker | None:
        """The marker that was decoded, if any target has it or it may be a target of its own."""
        key = (kind, marker_id)
        if key not in self._markers and self._unlisted and kind == self.open_kind:
            target = self._unlisted.target(marker_id)
            taken = (families.codebook(kind.family), marker_id) in self._taken
            if not (taken or target.name in self._names):
                self._markers[key], self.owners[target.markers[0]] = target.markers[0], target
        return self._markers.get(key)

    def observations(
        self, seen: Mapping[Marker, tuple[Array, Array]], camera: Camera
    ) -> dict[Target, Observation]:
        """Group markers' corners on the plane z = 1, each with its whitening, by target."""
        groups: dict[Target, list[tuple[Array, Array, Array]]] = defaultdict(list)
        for marker, (corners, whitening) in seen.items():
            groups[self.owners[marker]].append((marker.corners, corners, whitening))
        observations, pixel = {}, 1 / camera.focal_px
        for target, group in groups.items():
            points, readings, whitening = (np.array(column) for column in zip(*group, strict=True))
            observations[target] = Observation(points, readings, image_plane, whitening, pixel)
        return observations


def plain_corners(pixels: Array, camera: Camera, noise_px: float) -> tuple[Array, Array]:
    """A detector's corners (4, 2), taken to have independent errors."""
    return image_plane(camera.bearings(pixels)), np.eye(8) * (camera.focal_px / noise_px)
