"""Keeps a second print of the same marker from taking over a track."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .marker import Marker


def distance_px(corners: Array, others: Array) -> float:
    return float(np.linalg.norm(corners.mean(axis=0) - others.mean(axis=0)))


def same_place(corners: Array, others: Array) -> bool:
    """Two prints cannot overlap, so corners within half a side belong to one."""
    return distance_px(corners, others) < 0.5 * np.linalg.norm(corners[0] - corners[2]) / 2**0.5


class Twins:
    """Where in the image each tracked marker's other prints were last seen."""

    def __init__(self) -> None:
        self._places: dict[Marker, list[Array]] = {}

    def note(self, marker: Marker, corners: Array) -> None:
        """These corners are known to be another print's."""
        places = [p for p in self._places.get(marker, []) if not same_place(p, corners)]
        self._places[marker] = [*places[-7:], corners]  # a moving print leaves only a short trail

    def claim(self, marker: Marker, corners: Array, expected: Array) -> bool:
        """Whether corners lie nearer another print than the tracked one; if so, follow it there."""
        places = self._places.get(marker, [])
        distances = [distance_px(place, corners) for place in places]
        if not places or min(distances) >= distance_px(expected, corners):
            return False
        places[int(np.argmin(distances))] = corners
        return True

    def keep_only(self, markers: set[Marker]) -> None:
        self._places = {m: places for m, places in self._places.items() if m in markers}
