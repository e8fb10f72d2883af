"""What a detector is, and the stock ones: OpenCV's, in any version since 4.5, and AprilTag's."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from ...arrays import Array
from ..markers import apriltag_library, families
from ..markers.marker import Marker
from ..markers.targets import Unlisted
from ..measurement.forecast import Place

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
    def of(cls, marker: Marker | Unlisted) -> Kind:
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
    measured: tuple[Place, ...] = ()  # prints that a detector may pass over


class WindowDetector(Protocol):
    def search(self, gray: Array, window: Window) -> list[Decode]:
        """The markers in the window, with rough corners. One print may be given more than once."""


@cache
def _chance_of_code(family: str, errors: int) -> float:
    """That random bits are within so many errors of one given marker's code, turned any way."""
    bits = families.code_bits(family)
    return 4 * sum(math.comb(bits, k) for k in range(errors + 1)) / 2**bits


def code_log_odds(family: str, marker_id: int, errors: int, unclear_cells: int = 0) -> float:
    """That a print of this marker reads so, against clutter.

    Clutter is smoother than random bits, so a code is worth at most a bit for each of its edges.
    Each cell that is neither black nor white takes back a bit, down to the last one.
    """
    bits = min(-math.log2(_chance_of_code(family, errors)), _edge_count(family, marker_id))
    return math.log(2) * max(bits - unclear_cells, 1.0)


@lru_cache(maxsize=4096)
def _edge_count(family: str, marker_id: int) -> int:
    white, known, coded, _ = families.cells(family, marker_id)
    count = 0
    for w, k, c in (white, known, coded), (white.T, known.T, coded.T):
        count += int(np.count_nonzero((w[1:] != w[:-1]) & k[1:] & k[:-1] & (c[1:] | c[:-1])))
    return count


def correctable_bits(family: str) -> int:
    """As many as OpenCV corrects, and more where the code is long enough."""
    errors = _stock_errors(family)
    while len(families.codes(family)) * _chance_of_code(family, errors + 1) < _MAX_CHANCE:
        errors += 1
    return errors


def _stock_errors(family: str) -> int:
    if family in families.APRILTAG3_FAMILIES:
        return apriltag_library.CORRECTED_BITS
    return int(_OPENCV_CORRECTION * families.dictionary(family).maxCorrectionBits)


class Detector:
    """OpenCV's detector, or the AprilTag library's for the families that only it has.

    `options` are fields of OpenCV's DetectorParameters. Each library otherwise has its defaults.
    """

    def __init__(self, kind: Kind, **options: Any) -> None:
        self._kind, self._options = kind, options
        self._detect: Callable[[Array], Any] = (
            apriltag_library.decoder(kind.family)
            if kind.family in families.APRILTAG3_FAMILIES
            else _opencv_detector(kind, options)
        )

    def __reduce__(self) -> tuple:
        """OpenCV's objects cannot be pickled, so a copy makes its own."""
        return partial(Detector, **self._options), (self._kind,)

    def __call__(self, gray: Array) -> list[Detection]:
        found = self._detect(cv2.bitwise_not(gray) if self._kind.inverted else gray)
        if self._kind.family in families.APRILTAG3_FAMILIES:
            return [Detection(tag.id, tag.corners) for tag in found]
        corners, ids, _ = found
        if ids is None:
            return []
        turns = families.quarter_turns(self._kind.family)
        return [
            Detection(int(i), np.roll(quad.reshape(4, 2).astype(float), -turns, axis=0))
            for i, quad in zip(np.ravel(ids), corners, strict=True)
        ]


def _opencv_detector(kind: Kind, options: dict[str, Any]) -> Callable[[Array], Any]:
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
    if modern:
        return aruco.ArucoDetector(book, parameters).detectMarkers
    return lambda image: aruco.detectMarkers(image, book, parameters=parameters)


class StockDetector:
    """`Detector`, with its defaults, in a window."""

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
            Decode(i, quad + window[:2], code_log_odds(family, i, _stock_errors(family)))
            for i, quad in self._detectors[octave](part)
        ]
