"""The cameras of a recording. Most recordings have one, which is then a rig of one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from .. import rigid
from .sightings import Sightings


@dataclass(frozen=True, eq=False)
class Rig:
    cameras: tuple[Camera, ...]
    camera_from_first: Array  # (cameras, 4, 4)
    offsets_s: Array  # (cameras,) by which each one's stamps are later than the first one's

    @staticmethod
    def of(*cameras: Camera) -> Rig:
        """All in one place, so that each sighting stays in its own camera's frame."""
        return Rig(cameras, np.tile(np.eye(4), (len(cameras), 1, 1)), np.zeros(len(cameras)))

    def __len__(self) -> int:
        return len(self.cameras)

    def in_own(self, seen: Sightings, points: Array) -> Array:
        """From the first camera's frame to that of each sighting's camera; (n, 4, 3)."""
        return rigid.move(self.camera_from_first[seen.camera], points) if len(self) > 1 else points

    def project(self, seen: Sightings, points: Array) -> Array:
        """Points (n, 4, 3) of the first camera's frame, each through its sighting's camera."""
        return self.each(seen, Camera.project, self.in_own(seen, points))

    def bearings(self, seen: Sightings) -> Array:
        """(n, 4, 3), each in its own camera's frame."""
        return self.each(seen, Camera.bearings, seen.pixels)

    def each(self, seen: Sightings, work: Callable[[Camera, Array], Array], rows: Array) -> Array:
        """What `work` makes of one row for each sighting, with that sighting's camera."""
        if len(self) == 1:
            return work(self.cameras[0], rows)
        done = [work(camera, rows[seen.camera == k]) for k, camera in enumerate(self.cameras)]
        return np.concatenate(done)[np.argsort(np.argsort(seen.camera, kind="stable"))]
