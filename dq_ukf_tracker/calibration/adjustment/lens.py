"""A lens as twelve numbers, what is known of them beforehand, and what they imply."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import LENS_MODELS, Camera
from ...sensors.cameras.camera_info import Calibration
from ...sensors.corners import project

# The logarithms of fx and of fy / fx, the principal point, then the coefficients in ROS's order.
COUNT = 12
FOCAL, ASPECT, CENTRE, COEFFICIENTS = 0, 1, slice(2, 4), slice(4, 12)
_PINHOLE = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_POWERS = {"k1": 2, "k2": 4, "k3": 6, "k4": 2, "k5": 4, "k6": 6}
_FIRST_FOCAL = 0.7  # of the image's longer side
# What one knows of a lens without calibrating it; a recording must do better to be believed.
# Shares of the focal length and of the image, and a coefficient's share of the corner's radius.
_FOCAL_SIGMA, _ASPECT_SIGMA, _CENTRE_SIGMA = 0.03, 0.01, 0.025
_RADIAL_SIGMA, _TANGENTIAL_SIGMA = 0.15, 0.003
# The image's radius must grow by this many focal lengths per radian, to a little past the corners.
_LEAST_SLOPE, _PAST_THE_CORNERS = 0.15, 1.03
_STEP = 1e-6


@dataclass(frozen=True)
class Uncalibrated(Calibration):
    """Stands in where there is no calibration: an ordinary lens, for images of any size."""

    matrix: tuple[float, ...] = (0.0,) * 9

    def camera(self, width: int = 0, height: int = 0, rectified: bool = False) -> Camera:
        return _guess(width or self.size[0], height or self.size[1])


class Guess(Camera):
    """A camera of which only the image's size is known."""


@lru_cache(maxsize=4)
def _guess(width: int, height: int) -> Guess:
    focal = _FIRST_FOCAL * max(width, height, 1)
    matrix = [[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]]
    return Guess(width, height, np.array(matrix))


def names(model: str) -> tuple[str, ...]:
    own = ("k1", "k2", "k3", "k4") if model == "equidistant" else _PINHOLE[: LENS_MODELS[model]]
    return ("focal length", "aspect ratio", "cx", "cy", *own)


def values_of(camera: Camera) -> Array:
    (fx, _, cx), (_, fy, cy) = camera.matrix[:2]
    return np.r_[math.log(fx), math.log(fy / fx), cx, cy, camera.distortion, np.zeros(8)][:COUNT]


def with_values(camera: Camera, values: Array, model: str = "") -> Camera:
    model = model or camera.model
    fx, fy = np.exp(np.clip(np.cumsum(values[:2]), -20, 20))
    matrix = np.array([[fx, 0, values[2]], [0, fy, values[3]], [0, 0, 1]])
    distortion = values[COEFFICIENTS][: LENS_MODELS[model]]
    return Camera(camera.width, camera.height, matrix, distortion, model)


def scaled(camera: Camera, factor: float) -> Camera:
    return replace(camera, matrix=camera.matrix @ np.diag([factor, factor, 1.0]))


def prior_sigmas(camera: Camera) -> Array:
    """The standard deviations (12,) of a lens that has not been calibrated."""
    radius, result = _corner_radius(camera), np.ones(COUNT)
    centre_px = _CENTRE_SIGMA * max(camera.width, camera.height)
    result[:4] = _FOCAL_SIGMA, _ASPECT_SIGMA, centre_px, centre_px
    for k, name in enumerate(names(camera.model)[4:], 4):
        power = 2 * (k - 3) if camera.model == "equidistant" else _POWERS.get(name)
        result[k] = _RADIAL_SIGMA / radius**power if power else _TANGENTIAL_SIGMA
    return result


def jacobian(camera: Camera, points: Array, which: Array) -> Array:
    """The derivatives (..., 2, k) of the points' pixels by those of the twelve numbers."""
    values, result = values_of(camera), np.empty((*points.shape[:-1], 2, len(which)))
    pixels = with_values(camera, values).project(points)
    for column, k in enumerate(which):
        moved = with_values(camera, values + _STEP * (np.arange(COUNT) == k))
        result[..., column] = (moved.project(points) - pixels) / _STEP
    return result


def converted(camera: Camera, model: str, widest_rad: float) -> Camera:
    """The lens of another model that bends rays alike, out to that angle from the axis."""
    values = values_of(camera)
    if "equidistant" not in (model, camera.model) and LENS_MODELS[model] >= len(camera.distortion):
        return with_values(camera, values, model)
    angles = np.linspace(0.02, 1, 50) * min(widest_rad, _widest_rad(model))
    plain = angles if model == "equidistant" else np.tan(angles)
    terms = plain[:, None] ** [3, 5]
    values[COEFFICIENTS] = 0
    values[4:6] = np.linalg.lstsq(terms, _radii(camera, angles) - plain, rcond=None)[0]
    return with_values(camera, values, model)


def shortfall(camera: Camera) -> float:
    """The share of the corners' radius by which the model stops being monotonic too early."""
    angles = np.linspace(0, _widest_rad(camera.model), 400)
    radii = _radii(camera, angles)
    slope = np.diff(radii) / angles[1] - _LEAST_SLOPE
    # A pole of the rational model shows as a leap, and then a fall.
    end = int(np.argmax(slope < 0)) if (slope < 0).any() else len(slope) - 1
    share = slope[end - 1] / (slope[end - 1] - slope[end]) if end and slope[end] < 0 else 0.0
    reach = np.interp(end - 1 + share, np.arange(len(radii)), radii)
    return max(_PAST_THE_CORNERS - reach / _corner_radius(camera), 0.0)


def is_monotonic(camera: Camera) -> bool:
    return shortfall(camera) < _PAST_THE_CORNERS - 1


def grid(camera: Camera, columns: int = 24) -> Array:
    """The middles (rows, columns, 2) of square cells that tile the image."""
    rows = max(round(columns * camera.height / camera.width), 1)
    u, v = ((np.arange(n) + 0.5) / n for n in (columns, rows))
    return np.stack(np.meshgrid(u * camera.width, v * camera.height), axis=-1) - 0.5


def projection_jacobian(camera: Camera, pixels: Array, visited: Array) -> Array:
    """How the twelve numbers move pixels (n, 2): (n, 2, 12), less what a turn of the camera would.

    A calibration defines its own optical frame, so a turn, fitted over `visited`, is no error.
    """
    rays = camera.bearings(pixels)
    H_lens = jacobian(camera, rays, np.arange(COUNT))
    H_turn = project(camera.project, rays).H_screw(rays)[..., 3:]
    fitted = H_turn[visited].reshape(-1, 3), H_lens[visited].reshape(-1, COUNT)
    return H_lens - H_turn @ np.linalg.lstsq(*fitted, rcond=None)[0]


def _widest_rad(model: str) -> float:
    return math.radians(135 if model == "equidistant" else 85)


def _radii(camera: Camera, angles: Array) -> Array:
    """In focal lengths, of rays so far from the axis. Opposite sides cancel tangential terms."""
    rays = np.stack([np.sin(angles), 0 * angles, np.cos(angles)], axis=-1)
    across = camera.project(rays) - camera.project(rays * [-1, 1, 1])
    return across[:, 0] / (2 * camera.matrix[0, 0])


def _corner_radius(camera: Camera) -> float:
    centre = camera.matrix[:2, 2]
    furthest = np.maximum(centre, np.array([camera.width, camera.height]) - 1 - centre)
    return float(np.hypot(*(furthest / np.diag(camera.matrix)[:2])))
