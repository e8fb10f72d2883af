"""AprilTag 3's C library, which holds the codes of its newer families and decodes them.

Its own Python module gives no access to the codes, so the library is called directly. The
structures below are the leading fields of those in apriltag.h, which are the same from 3.1 to 3.4.
"""

from __future__ import annotations

import ctypes
import importlib.util
import threading
from ctypes import POINTER, c_bool, c_double, c_float, c_int, c_int32, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError

# The library tabulates every correctable word: for the largest family 150 MB, or 7 GB for 2 bits.
CORRECTED_BITS = 1
_SYSTEM_NAMES = ("libapriltag.so.3", "libapriltag.3.dylib")
_MIN_IMAGE_PX = 16  # in a smaller image it finds nothing, and some versions crash


class _Family(ctypes.Structure):
    _fields_ = (
        ("ncodes", c_uint32),
        ("codes", POINTER(c_uint64)),
        ("width_at_border", c_int),
        ("total_width", c_int),
        ("reversed_border", c_bool),
        ("nbits", c_uint32),
        ("bit_x", POINTER(c_int32)),
        ("bit_y", POINTER(c_int32)),
        ("h", c_uint32),
    )


class _Detector(ctypes.Structure):
    _fields_ = (("nthreads", c_int), ("quad_decimate", c_float))


class _Image(ctypes.Structure):
    _fields_ = (("width", c_int32), ("height", c_int32), ("stride", c_int32), ("buf", c_void_p))


class _Detection(ctypes.Structure):
    _fields_ = (
        ("family", c_void_p),
        ("id", c_int),
        ("hamming", c_int),
        ("decision_margin", c_float),
        ("H", c_void_p),
        ("c", c_double * 2),
        ("p", c_double * 8),
    )


class _Detections(ctypes.Structure):
    _fields_ = (
        ("el_sz", ctypes.c_size_t),
        ("size", c_int),
        ("alloc", c_int),
        ("data", POINTER(POINTER(_Detection))),
    )


class Table(NamedTuple):
    """One family. Its border is a white square of `side` cells inside a black one."""

    words: Array  # (ids,) with the first bit highest, set where white
    rows: Array  # (bits,) of each bit's cell, counted from the white square's top left cell
    columns: Array
    side: int
    total_side: int
    distance: int  # the fewest bits in which two codes differ


class Tag(NamedTuple):
    id: int
    corners: Array  # (4, 2) pixels, in the order of `UNIT_CORNERS`
    errors: int


@cache
def _library() -> Any:
    """The system's, which is ROS's where that is sourced, or else the one in pupil-apriltags."""
    spec = importlib.util.find_spec("pupil_apriltags")
    bundled = Path(spec.origin).parent.glob("lib*/*apriltag*") if spec and spec.origin else ()
    for name in *_SYSTEM_NAMES, *sorted(map(str, bundled)):
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        library.apriltag_detector_create.restype = POINTER(_Detector)
        library.apriltag_detector_detect.restype = POINTER(_Detections)
        return library
    return None


def is_installed() -> bool:
    return _library() is not None


def require(family: str) -> None:
    if not is_installed():
        raise InputError(
            f"{family} needs the AprilTag library: apt install ros-$ROS_DISTRO-apriltag (or"
            " libapriltag3), or pip install pupil-apriltags"
        )


@cache
def _family(family: str) -> Any:
    require(family)
    create = getattr(_library(), f"{family}_create")
    create.restype = POINTER(_Family)
    return create()


@cache
def table(family: str) -> Table:
    own = _family(family).contents
    rows, columns = (np.array(cells[: own.nbits]) for cells in (own.bit_y, own.bit_x))
    words = np.ctypeslib.as_array(own.codes, (own.ncodes,)).copy()
    return Table(words, rows, columns, own.width_at_border, own.total_width, own.h)


class Decoder:
    """Get it from `decoder`, since a family can serve only one of the library's detectors."""

    def __init__(self, family: str) -> None:
        self._family, codes, self._lock = family, _family(family), threading.Lock()
        self._detector = _library().apriltag_detector_create()
        _library().apriltag_detector_add_family_bits(self._detector, codes, CORRECTED_BITS)

    def __reduce__(self) -> tuple:
        return decoder, (self._family,)

    def __call__(self, gray: Array, decimation: float = 2.0) -> list[Tag]:
        """Outlines are sought in the image shrunken by `decimation`; 2 is the library's default."""
        if min(gray.shape) < _MIN_IMAGE_PX:
            return []
        pixels = np.array(gray, np.uint8, order="C")
        height, width = pixels.shape
        image = _Image(width, height, width, pixels.ctypes.data)
        with self._lock:
            self._detector.contents.quad_decimate = decimation
            found = _library().apriltag_detector_detect(self._detector, ctypes.byref(image))
        # Its corners run anticlockwise from the bottom left, and its pixels' centres lie at halves.
        tags = [
            Tag(tag.id, np.reshape(tag.p[:], (4, 2))[::-1] - 0.5, tag.hamming)
            for tag in (pointer.contents for pointer in found.contents.data[: found.contents.size])
        ]
        _library().apriltag_detections_destroy(found)
        return tags


@cache
def decoder(family: str) -> Decoder:
    return Decoder(family)
