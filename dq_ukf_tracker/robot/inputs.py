"""What the map filter is given: the map, the odometry's steps, and each image's markers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..estimation.measurements import Sensor, positions
from ..sensors.observation import Observation


@dataclass(frozen=True, eq=False)
class Layout:
    """A map's parts are its markers, and then its loose points."""

    corners: Array  # (markers, 4, 3)
    points: Array  # (points, 3)
    position_error: float  # m, per axis, of each part's given place
    angle_error: float  # rad
    up: Array | None = None  # a unit vector

    def part_of(self, ids: Array) -> Array:
        """The part that each of an observation's `ids` belongs to."""
        count = len(self.corners)
        return np.where(ids < 4 * count, ids // 4, ids - 3 * count)

    @cached_property
    def centres(self) -> Array:
        """(parts, 3)."""
        return np.concatenate([self.corners.mean(axis=1), self.points])

    @cached_property
    def sizes(self) -> Array:
        return np.linalg.norm(self.corners[:, 1] - self.corners[:, 0], axis=1)

    @cached_property
    def normals(self) -> Array:
        """(markers, 3): unit vectors out of the printed faces."""
        down, right = (self.corners[:, k] - self.corners[:, 0] for k in (3, 1))
        return np.cross(down, right) / self.sizes[:, None] ** 2


class Sighting(NamedTuple):
    """One part in one image: k points, each read in d numbers."""

    part: int
    corners: Array  # (k,) which of the part's four they are
    points: Array  # (k, 3) as the map gives them
    readings: Array  # (k, d)
    whitening: Array  # (rows, k d), as in `Observation`, without its rows of zeros
    row_shares: Array  # (k,), likewise


def sightings_of(seen: Observation, layout: Layout) -> list[Sighting]:
    if seen.ids is None:
        raise ValueError("a map's observation needs the ids of its points")
    parts, sightings = layout.part_of(seen.ids[:, 0]), []
    shares = np.zeros(seen.ids.shape) if seen.row_shares is None else seen.row_shares
    for part in dict.fromkeys(parts.tolist()):
        groups = np.flatnonzero(parts == part)
        side = seen.whitening.shape[-1]
        blocks = np.zeros((len(groups), side, len(groups), side))
        blocks[np.arange(len(groups)), :, np.arange(len(groups))] = seen.whitening[groups]
        whitening = blocks.reshape(len(groups) * side, -1)
        sightings.append(
            Sighting(
                part,
                seen.ids[groups].ravel() % 4,
                seen.points[groups].reshape(-1, 3),
                seen.readings[groups].reshape(-1, seen.readings.shape[-1]),
                whitening[whitening.any(axis=1)],
                shares[groups].ravel(),
            )
        )
    return sightings


class Odometer(NamedTuple):
    """What the odometry says at one time."""

    path_from_base: Array  # a dual pose, without relocalisations
    base_from_camera: Array  # of the first camera
    twist: Array  # (6,) of that camera, in its own axes
    twist_covariance: Array
    stretch: object  # paths compare only where this is equal
    world_from_base: Array | None  # the odometry's own pose, if it gives one

    @property
    def path_from_camera(self) -> Array:
        return dq.multiply(self.path_from_base, self.base_from_camera)

    @property
    def world_from_camera(self) -> Array | None:
        base = self.world_from_base
        return None if base is None else dq.multiply(base, self.base_from_camera)


class CameraPrior(NamedTuple):
    """What is known of a camera beforehand."""

    place_sigmas: tuple[float, float] = (0.0, 0.0)  # m and rad, on the rig
    offset: tuple[float, float] = (0.0, 0.0)  # the first camera's: the mean and the deviation, s
    lag: tuple[float, float] = (0.0, 0.0)  # this one's, beyond that
    readout: tuple[float, float] = (0.0, 0.0)
    lens_px: float = 0.0  # by which its lens model shifts a marker
    corner_px: float = 0.0  # a corner's own lasting error
    size_error: float = 0.0  # by what share markers seem larger or smaller than the map says
    focal_error: float = 0.0  # the share by which its focal length is off
    least_noise_px: float = 0.0
    learns_noise: bool = True


@dataclass(frozen=True, eq=False)
class View:
    """One image."""

    t: float  # its stamp
    camera: int  # its number on the rig
    prior: CameraPrior
    first_from_camera: Array
    offset_s: float  # the odometry was read this long before the stamp
    sightings: Sequence[Sighting] = ()
    sensor: Sensor = positions
    pixel: float = 0.0  # as in `Observation`
    bias_px: float = 0.0
    # The dual poses `camera_from_map` that some of the sightings alone could mean.
    guess_poses: Callable[[Sequence[Sighting]], list[Array]] | None = None
    # Whether points (..., 3) of the camera's frame lie well inside the image, if there is one.
    shows: Callable[[Array], Array] | None = None
