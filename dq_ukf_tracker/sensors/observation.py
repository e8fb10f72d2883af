"""What one image, or one set of points, says of one target, and what a filter made of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.geometry import spans_a_plane
from ..arrays import Array
from ..estimation.measurements import Sensor
from ..kernels.filter.factors import tuned
from ..kernels.lens import Lens
from .corners import Projection, project


class Viewpoint(NamedTuple):
    """Where and when one camera of a rig took an image. The state is in the first one's frame."""

    camera: int
    extrinsics: Array  # the dual pose `first_from_camera`
    delay_s: float  # after the state's time
    readout_s: float | None  # None for the first camera, whose readout time the filters learn
    errors: Array  # (8, 8): of the extrinsics, as a screw in its own axes, and of those two times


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
    viewpoint: Viewpoint | None = None  # None if there is only one camera
    slack: float = 0.0  # by how much the layout's error moves a reading: a standard deviation

    def only(self, groups: Array) -> Observation | None:
        """The groups of a mask, if there are any."""
        names = "points", "readings", "whitening", "ids", "row_shares"
        kept = {name: own[groups] for name in names if (own := getattr(self, name)) is not None}
        return replace(self, **kept) if groups.any() else None

    def projected(self, points: Array) -> Projection:
        """What its camera would read of points (..., n, 3) in the first camera's frame."""
        return project(
            self.sensor, points, self.viewpoint and dq.conjugate(self.viewpoint.extrinsics)
        )


@dataclass(eq=False, slots=True)
class Outcome:
    accepted: int  # groups
    rejected: tuple[int, ...]  # the indices of the others
    fixes_pose: bool
    residual: float  # RMS per accepted point, in the readings' units


def fixes_pose(
    points: Array, rows: float, information: Callable[[], Array], range_m: float
) -> bool:
    """Whether accepted groups (g, m, 3), with so many rows of readings, alone fix a pose.

    `information` gives theirs (6, 6) on the position and the orientation of the points' middle.
    """
    # A whole marker's four corners always do, which spares most images the test.
    if points.shape[1] == 4 and rows > 7 * len(points):
        return True
    scale = np.repeat([range_m, 1.0], 3)
    if np.linalg.eigvalsh(information() * scale * scale[:, None])[0] > tuned.vague**-2:
        return True
    # Four well-spread points fix a pose even frontally, where a linear model cannot tell.
    return rows >= 8 and spans_a_plane(points.reshape(-1, 3), tuned.flatness)
