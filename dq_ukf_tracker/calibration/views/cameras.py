"""The cameras of a recording. Most recordings have one, which is then a rig of one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ...sensors.corners import Projection, project
from .sightings import Sightings


@dataclass(frozen=True, eq=False)
class Rig:
    cameras: tuple[Camera, ...]
    camera_from_first: Array  # (cameras, 8)
    offsets_s: Array  # (cameras,) by which each one's stamps are later than the first one's

    @staticmethod
    def of(*cameras: Camera) -> Rig:
        """All in one place, so that each sighting stays in its own camera's frame."""
        return Rig(cameras, np.tile(dq.IDENTITY, (len(cameras), 1)), np.zeros(len(cameras)))

    def __len__(self) -> int:
        return len(self.cameras)

    def in_own(self, seen: Sightings, points: Array) -> Array:
        """From the first camera's frame to that of each sighting's camera; (n, 4, 3)."""
        if len(self) == 1:
            return points
        return dq.transform_points(self.camera_from_first[seen.camera], points)

    def project(self, seen: Sightings, points: Array) -> Array:
        """Points (n, 4, 3) of the first camera's frame, each through its sighting's camera."""
        return self.each(seen, Camera.project, self.in_own(seen, points))

    def projection(self, seen: Sightings, points: Array, poses: Array | None = None) -> Projection:
        """As `project`, with Jacobians. `poses` (n, 8) map other frames into the first camera's."""
        if len(self) > 1:
            extrinsics = self.camera_from_first[seen.camera]
            poses = extrinsics if poses is None else dq.multiply(extrinsics, poses)
        return project(partial(self.each, seen, Camera.project), points, poses)

    def bearings(self, seen: Sightings) -> Array:
        """(n, 4, 3), each in its own camera's frame."""
        return self.each(seen, Camera.bearings, seen.pixels)

    def each(self, seen: Sightings, work: Callable[[Camera, Array], Array], rows: Array) -> Array:
        """What `work` makes of one row for each sighting, with that sighting's camera."""
        if len(self) == 1:
            return work(self.cameras[0], rows)
        done = [work(camera, rows[seen.camera == k]) for k, camera in enumerate(self.cameras)]
        return np.concatenate(done)[np.argsort(np.argsort(seen.camera, kind="stable"))]
