"""A map's landmarks, by id, and what one image shows of each."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, block_diagonal, squared_norm
from ..sensors.observation import Observation
from ..vision.markers.targets import Target

_LEAST_ERROR = 1e-5  # m and rad; keeps an exact layout's covariance positive definite


class LandmarkId(NamedTuple):
    """A marker, or a loose point, which has no family."""

    target: str
    family: str
    number: int

    def __str__(self) -> str:
        return f"{'marker' if self.family else 'point'} {self.number}"


class Sighting(NamedTuple):
    """One landmark in one image: k points, each read in d numbers."""

    landmark: LandmarkId
    groups: Array  # of the observation
    corners: Array  # (k,) which of the landmark's four they are
    points: Array  # (k, 3) as the map gives them
    readings: Array  # (k, d)
    whitening: Array  # (rows, k d), as in `Observation`, without its rows of zeros
    row_shares: Array  # (k,), likewise


class Landmarks:
    """A target's. They are held about their `origin`, so far coordinates cost no precision."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.markers = {LandmarkId(target.name, m.family, m.id): m for m in target.markers}
        self.ids = [*self.markers, *(LandmarkId(target.name, "", n) for n in target.points)]
        corners = np.reshape([marker.corners for marker in target.markers], (-1, 4, 3))
        points = np.reshape(list(target.points.values()), (-1, 3))
        self.origin = np.concatenate([corners.reshape(-1, 3), points]).mean(axis=0)
        centres = np.concatenate([corners.mean(axis=1), points]) - self.origin
        self.centres = dict(zip(self.ids, centres, strict=True))
        # Of all the markers at once, in the order of `markers`.
        self.corners = corners - self.origin
        self.sizes = np.array([marker.size for marker in target.markers])
        down, right = (corners[:, k] - corners[:, 0] for k in (3, 1))
        self._normals = np.cross(down, right) / self.sizes[:, None] ** 2  # out of the printed faces
        # Of a landmark's given pose: a translation, and a rotation about its centre.
        self.prior = np.diag(np.repeat(np.maximum(target.layout_sigmas, _LEAST_ERROR), 3) ** 2)

    def facing(self, camera_from_map: Array) -> tuple[Array, Array]:
        """Each marker's centre in a camera's frame, and the cosine of its tilt from that camera."""
        centres = dq.transform_points(camera_from_map, self.corners.mean(axis=1))
        normals = self._normals @ dq.rotation_matrix(camera_from_map).T
        return centres, -(normals * centres).sum(axis=1) / np.sqrt(squared_norm(centres) + 1e-12)

    def groups_of(self, seen: Observation | None) -> dict[LandmarkId, list[int]]:
        """Each landmark that an observation shows, with the groups that belong to it."""
        groups: dict[LandmarkId, list[int]] = {}
        count = len(self.markers)
        for group, row in enumerate([] if seen is None or seen.ids is None else seen.ids[:, 0]):
            landmark = self.ids[row // 4 if row < 4 * count else row - 3 * count]
            groups.setdefault(landmark, []).append(group)
        return groups

    def sightings(
        self, seen: Observation | None, most: int, followed: Container[LandmarkId] = ()
    ) -> list[Sighting]:
        """At most so many, well spread over the image."""
        if seen is None or seen.ids is None:
            return []
        shown, sightings = self.groups_of(seen), []
        shares = np.zeros(seen.ids.shape) if seen.row_shares is None else seen.row_shares
        places = seen.readings[[groups[0] for groups in shown.values()], 0]
        ids = list(shown)
        for k in _spread_out(places, [landmark in followed for landmark in ids], most):
            groups = np.array(shown[ids[k]])
            whitening = block_diagonal(seen.whitening[groups])
            sightings.append(
                Sighting(
                    ids[k],
                    groups,
                    seen.ids[groups].ravel() % 4,
                    seen.points[groups].reshape(-1, 3) - self.origin,
                    seen.readings[groups].reshape(-1, seen.readings.shape[-1]),
                    whitening[whitening.any(axis=1)],
                    shares[groups].ravel(),
                )
            )
        return sightings


def _spread_out(places: Array, is_followed: Sequence[bool], most: int) -> Sequence[int]:
    """Each is the furthest from those before. One that is being followed counts twice as far."""
    if len(places) <= most:
        return range(len(places))
    bonus, chosen = 1 + 3 * np.array(is_followed), list[int]()
    gaps = squared_norm(places - places.mean(axis=0))
    while len(chosen) < most:
        chosen.append(int((bonus * gaps).argmax()))
        from_last = squared_norm(places - places[chosen[-1]])
        gaps = np.minimum(gaps, from_last) if len(chosen) > 1 else from_last
        gaps[chosen] = -1.0
    return chosen
