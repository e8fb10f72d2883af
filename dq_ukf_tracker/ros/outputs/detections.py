"""The measured markers as apriltag_ros reports them, in the AprilTag library's conventions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import cv2
import numpy as np
from scipy import ndimage
from std_msgs.msg import Header

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ...tracking.estimate import Estimate, Status
from ...vision.markers import families
from ...vision.markers.marker import Marker
from ...vision.search.catalogue import pixels_of

try:
    from apriltag_msgs.msg import AprilTagDetection, AprilTagDetectionArray, Point
except ImportError:  # only apriltag_ros's users need it
    AprilTagDetectionArray = None

# The library's corners are ours backwards: bottom left, bottom right, top right, top left. Its
# homography starts from these points, with y down.
_TAG_CORNERS = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]], np.float32)
_PIXEL_CENTRE = 0.5  # the library's; ours lie on integers
_SHARPENING = 0.25  # its default `decode_sharpening`, which the decision margin includes


def detection_array(
    header: Header, gray: Array, camera: Camera, estimates: Iterable[Estimate]
) -> Any:
    detections = [
        _detection(marker, corners[::-1], gray, camera)
        for estimate in estimates
        for marker, corners in _whole_markers(estimate)
    ]
    detections.sort(key=lambda detection: detection.id)
    return AprilTagDetectionArray(header=header, detections=detections)


def _whole_markers(estimate: Estimate) -> Iterator[tuple[Marker, Array]]:
    """Each marker whose four corners were all measured, with them on the plane z = 1."""
    seen = estimate.observation
    if seen is None or estimate.status in (Status.COASTING, Status.LOST):
        return
    markers = {marker.corners.tobytes(): marker for marker in estimate.target.markers}
    for points, readings, whitening in zip(seen.points, seen.readings, seen.whitening, strict=True):
        if (marker := markers.get(points.tobytes())) and whitening.any(axis=1).all():
            yield marker, readings


def _detection(marker: Marker, corners: Array, gray: Array, camera: Camera) -> Any:
    pixels = pixels_of(corners, camera) + _PIXEL_CENTRE
    homography = _homography(pixels)
    hamming, margin = _read_code(marker, corners, gray, camera)
    centre, *ends = (Point(x=x, y=y) for x, y in [homography[:2, 2].tolist(), *pixels.tolist()])
    return AprilTagDetection(
        family=marker.family,
        id=marker.id,
        hamming=hamming,
        decision_margin=margin,
        centre=centre,
        corners=ends,
        homography=homography.flatten(),
    )


def _homography(corners: Array) -> Array:
    """From `_TAG_CORNERS`, scaled so that its last entry is 1."""
    return cv2.getPerspectiveTransform(_TAG_CORNERS, corners.astype(np.float32))


def _read_code(marker: Marker, corners: Array, gray: Array, camera: Camera) -> tuple[int, float]:
    """How many bits read wrong, and how far the rest are from the threshold, in grey levels.

    The margin is the mean over the white bits or over the black, whichever is less.
    """
    cells = families.cells(marker.family, marker.id, marker.border_bits, marker.inverted)
    count = len(cells.white)
    steps = (2 * np.arange(count) + 1 - count) / cells.side
    centres = cv2.perspectiveTransform(np.dstack(np.meshgrid(steps, steps)), _homography(corners))
    columns, rows = np.moveaxis(pixels_of(centres, camera), -1, 0)
    levels = ndimage.map_coordinates(gray, [rows, columns], float, order=1, mode="nearest")
    threshold = np.mean([np.median(levels[cells.known & c]) for c in (cells.white, ~cells.white)])
    levels = (levels - threshold) * cells.coded
    levels -= _SHARPENING * ndimage.laplace(levels, mode="constant")
    bits, white = levels[cells.coded], cells.white[cells.coded]
    margin = min(np.abs(bits[colour]).mean() for colour in (white, ~white) if colour.any())
    return int(np.count_nonzero((bits > 0) != white)), float(margin)
