"""The camera model: points to pixels through a lens, and back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...kernels.lens import Lens

# Each model's coefficients, in ROS's order. Missing ones are zero.
LENS_MODELS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}


@dataclass(frozen=True, eq=False)
class Camera:
    """The geometry of the images as they arrive. Pixel centres lie on integers."""

    width: int
    height: int
    matrix: Array  # (3, 3), skew allowed
    distortion: Array = field(default_factory=lambda: np.zeros(0))
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        if self.model not in LENS_MODELS:
            raise InputError(
                f"unknown lens model {self.model!r}; the known ones are {', '.join(LENS_MODELS)}"
            )
        matrix = np.array(self.matrix, float).reshape(3, 3)
        given, count = np.array(self.distortion, float).ravel(), LENS_MODELS[self.model]
        if not (np.isfinite(matrix).all() and np.isfinite(given).all()):
            raise InputError("the calibration holds NaN or infinity; calibrate the camera again")
        if matrix[0, 0] <= 0 or matrix[1, 1] <= 0:
            raise InputError("the camera is uncalibrated (no focal length); calibrate it first")
        if given[count:].any():
            raise InputError(f"{self.model} takes {count} coefficients, but {len(given)} are given")
        object.__setattr__(self, "matrix", matrix)
        object.__setattr__(self, "distortion", np.concatenate([given, np.zeros(count)])[:count])

    @cached_property
    def focal_px(self) -> float:
        return 0.5 * float(self.matrix[0, 0] + self.matrix[1, 1])

    @cached_property
    def lens(self) -> Lens:
        return Lens(self.matrix, self.distortion, self.model == "equidistant")

    def row_shares(self, rows_px: Array) -> Array:
        """When rows are exposed after the stamp, in readout times: -0.5 to 0.5 from the top."""
        return np.clip(rows_px / max(self.height - 1, 1) - 0.5, -0.5, 0.5)

    def project(self, points: Array) -> Array:
        """Points (..., 3) of the camera frame to pixels (..., 2)."""
        points = np.asarray(points, float)
        pixels = self.lens.project_all(points.reshape(-1, points.shape[-1]))
        return pixels.reshape(*points.shape[:-1], 2)

    def bearings(self, pixels: Array) -> Array:
        """Pixels (..., 2) to unit vectors (..., 3): the inverse of `project`."""
        pixels = np.asarray(pixels, float)
        rays = self.lens.bearings_all(pixels.reshape(-1, pixels.shape[-1]))
        return rays.reshape(*pixels.shape[:-1], 3)
