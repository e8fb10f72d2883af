"""What a detector is, and OpenCV's, in any version since 4.5."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from ..arrays import Array
from . import families
from .marker import Marker

SCALES = (1, 2, 4, 8)
_OPENCV_CORRECTION = 0.6  # its default share of the bits that a family can correct
_MAX_CHANCE = 3e-4  # more bits are corrected while random ones decode less often than this
_MIN_SIDE_PX = 8  # OpenCV decodes no smaller marker


class Kind(NamedTuple):
    """What one pass of a detector can find."""

    family: str
    border_bits: int = 1
    inverted: bool = False

    @classmethod
    def of(cls, marker: Marker) -> Kind:
        return cls(marker.family, marker.border_bits, marker.inverted)


class Detection(NamedTuple):
    id: int
    corners: Array  # (4, 2) pixels, in the order of `UNIT_CORNERS`


class Decode(NamedTuple):
    """A detection, with what the association needs to weigh it."""

    id: int
    corners: Array
    log_odds: float  # see `code_log_odds`


class Window(NamedTuple):
    """A part of the image, in pixels."""

    left: int
    top: int
    right: int
    bottom: int
    scales: tuple[int, ...] = SCALES  # by which a detector with a pyramid shrinks it, rising


class WindowDetector(Protocol):
    def search(self, gray: Array, window: Window) -> list[Decode]:
        """The markers in the window, with rough corners. One print may be given more than once."""


@cache
def _chance_of_code(family: str, errors: int) -> float:
    """That random bits are within so many errors of one given marker's code, turned any way."""
    bits = families.codes(family)[0].size
    return 4 * sum(math.comb(bits, k) for k in range(errors + 1)) / 2**bits


def code_log_odds(family: str, marker_id: int, errors: int, unclear_cells: int = 0) -> float:
    """That a print of this marker reads so, against clutter.

    Clutter is smoother than random bits, so a code is worth at most a bit for each of its edges.
    Each cell that is neither black nor white takes back a bit, down to the last one.
    """
    bits = min(-math.log2(_chance_of_code(family, errors)), _edge_counts(family)[marker_id])
    return math.log(2) * max(bits - unclear_cells, 1.0)


@cache
def _edge_counts(family: str) -> list[int]:
    cells = np.pad(families.codes(family), ((0, 0), (1, 1), (1, 1)))
    return list(
        (np.diff(cells, axis=1).sum(axis=(1, 2)) + np.diff(cells).sum(axis=(1, 2))).tolist()
    )


def correctable_bits(family: str) -> int:
    """As many as OpenCV corrects, and more where the code is long enough."""
    errors = _opencv_errors(family)
    while len(families.codes(family)) * _chance_of_code(family, errors + 1) < _MAX_CHANCE:
        errors += 1
    return errors


def _opencv_errors(family: str) -> int:
    return int(_OPENCV_CORRECTION * families.dictionary(family).maxCorrectionBits)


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


class OpenCvDetector:
    """OpenCV's defaults in a window."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._detectors: dict[int, Detector] = {}

    def search(self, gray: Array, window: Window) -> list[Decode]:
        part = gray[window.top : window.bottom, window.left : window.right]
        if min(part.shape) < _MIN_SIDE_PX:
            return []
        # OpenCV sets the smallest marker as a share of the image, so each size needs a detector.
        octave = max(part.shape).bit_length()
        if octave not in self._detectors:
            rate = 4 * _MIN_SIDE_PX / 2**octave
            self._detectors[octave] = Detector(self._kind, minMarkerPerimeterRate=rate)
        family = self._kind.family
        return [
            Decode(i, quad + window[:2], code_log_odds(family, i, _opencv_errors(family)))
            for i, quad in self._detectors[octave](part)
        ]
