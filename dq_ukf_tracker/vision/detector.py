"""Finds and decodes markers with OpenCV, in any version since 4.5."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..arrays import Array
from . import families
from .marker import Marker


class Kind(NamedTuple):
    """What one pass of the detector can find."""

    family: str
    border_bits: int = 1
    inverted: bool = False

    @classmethod
    def of(cls, marker: Marker) -> Kind:
        return cls(marker.family, marker.border_bits, marker.inverted)


class Detection(NamedTuple):
    id: int
    corners: Array  # (4, 2) pixels, in the order of `UNIT_CORNERS`


class Detector:
    """`options` are fields of OpenCV's DetectorParameters."""

    def __init__(self, kind: Kind, **options: Any) -> None:
        self._kind = kind
        aruco: Any = cv2.aruco
        modern = hasattr(aruco, "ArucoDetector")
        # Before 4.7 the plain constructor gives an object that crashes when a field is set.
        parameters = aruco.DetectorParameters() if modern else aruco.DetectorParameters_create()
        for name, value in {"markerBorderBits": kind.border_bits, **options}.items():
            setattr(parameters, name, value)
        book = families.dictionary(kind.family)
        self._detect: Callable[[Array], Any] = (
            aruco.ArucoDetector(book, parameters).detectMarkers
            if modern
            else lambda image: aruco.detectMarkers(image, book, parameters=parameters)
        )

    def __call__(self, gray: Array) -> list[Detection]:
        corners, ids, _ = self._detect(cv2.bitwise_not(gray) if self._kind.inverted else gray)
        if ids is None:
            return []
        turns = families.quarter_turns(self._kind.family)
        return [
            Detection(int(i), np.roll(quad.reshape(4, 2).astype(float), -turns, axis=0))
            for i, quad in zip(np.ravel(ids), corners, strict=True)
        ]
