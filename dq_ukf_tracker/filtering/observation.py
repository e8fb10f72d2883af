"""What one image, or one set of points, says of one target."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..estimation.measurements import Sensor
from ..kernels.lens import Lens


@dataclass(eq=False, slots=True)
class Observation:
    """g groups of m points, each read in d numbers.

    A group stands or falls as a whole: a lone point, or the four corners of a marker.
    """

    points: Array  # (g, m, 3) in the target's frame
    readings: Array  # (g, m, d)
    sensor: Sensor
    # (g, m d, m d): maps a group's flattened error to independent errors of unit variance, as far
    # as the sensor knows; the tracker learns a factor on top. Rows of zeros stand for what was not
    # measured, as when part of a marker is hidden. The other rows are linearly independent.
    whitening: Array
    # One pixel in the readings' units, which scales calibration error; zero if there is no camera.
    pixel: float = 0.0
    # (g, m) integers that name the points from one image to the next.
    ids: Array | None = None
    # (g, m): each point's image row, from -0.5 at the top to 0.5 at the bottom. A rolling shutter
    # sees it that share of the readout time after the stamp. None if there is no camera.
    row_shares: Array | None = None
    # The sensor's own evidence of error that does not average out, pixels per point and axis: a
    # pattern whose edges lie off their grid, or a blur that reaches from edge to edge.
    bias_px: float = 0.0
    lens: Lens | None = None  # the same as `sensor`, where that gives raw pixels
