"""Finds and decodes markers with OpenCV, in any version since 4.5."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..arrays import Array
from . import families
from .marker import Marker

_MIN_SIDE_PX = 12  # a smaller marker has too few pixels to decode
# Sizes of the adaptive threshold, pixels: OpenCV's three at once, or one at a time, in turns.
# Version 4.5 drops an outline that it sees only once, so it gets each size twice.
_THOROUGH = range(3, 24, 10)
_TWICE = 3 if cv2.__version__.startswith("4.5.") else 1
_QUICK = [range(size, size + _TWICE, 2) for size in (13, 23, 13, 5)]
# On Kalibr's grids small squares touch each tag's corners, and only small sizes part them.
_KALIBR_THOROUGH, _KALIBR_QUICK = range(3, 14, 2), range(5, 8, 2)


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
    """`options` are fields of OpenCV's DetectorParameters; the defaults are OpenCV's."""

    def __init__(self, kind: Kind, **options: Any) -> None:
        self._kind = kind
        aruco: Any = cv2.aruco
        modern = hasattr(aruco, "ArucoDetector")
        # Before 4.7 the plain constructor gives an object that crashes when a field is set.
        parameters = aruco.DetectorParameters() if modern else aruco.DetectorParameters_create()
        if not modern:
            # Those versions keep the outline of a one-cell quiet zone, and drop the marker in it.
            parameters.minMarkerDistanceRate = 0.02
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


class Window(NamedTuple):
    """A part of the image, in pixels, and by how much to shrink it before it is searched."""

    left: int
    top: int
    right: int
    bottom: int
    shrink: int = 1


class WindowSearch:
    """Detection in parts of the image, with rough corners: `pattern_fit` refines them."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._detectors: dict[tuple[int, range], Detector] = {}
        self._turns: dict[int, Iterator[range]] = defaultdict(lambda: itertools.cycle(_QUICK))

    def __call__(self, gray: Array, window: Window, thorough: bool = False) -> list[Detection]:
        """A thorough search tries more sizes of the threshold."""
        left, top, right, bottom, shrink = window
        height, width = (bottom - top) // shrink, (right - left) // shrink
        if min(height, width) < _MIN_SIDE_PX:
            return []
        part = gray[top : top + height * shrink, left : left + width * shrink]
        if shrink > 1:
            part = cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA)
        found = self._detector(max(height, width), thorough, shrink)(part)
        origin = np.array([left, top]) + (shrink - 1) / 2
        return [Detection(i, corners * shrink + origin) for i, corners in found]

    def _detector(self, side_px: int, thorough: bool, shrink: int) -> Detector:
        if self._kind.border_bits > 1:
            sizes = _KALIBR_THOROUGH if thorough else _KALIBR_QUICK
        else:
            sizes = _THOROUGH if thorough else next(self._turns[shrink])
        # OpenCV sets the smallest marker as a share of the image, so each size needs a detector.
        key = (side_px.bit_length(), sizes)
        if key not in self._detectors:
            self._detectors[key] = Detector(
                self._kind,
                minMarkerPerimeterRate=4 * _MIN_SIDE_PX / 2 ** key[0],
                adaptiveThreshWinSizeMin=sizes[0],
                adaptiveThreshWinSizeMax=sizes[-1],
                adaptiveThreshWinSizeStep=sizes.step,
            )
        return self._detectors[key]
