"""Grey images of markers, as a camera with a given lens would take them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..parameters import Parameters, parameter
from ..sensors.cameras.camera import Camera
from ..vision.markers.artwork import artwork
from ..vision.markers.marker import Marker
from . import raster
from .shutter import INSTANTS, MovingSheet
from .view import widest_slope

# Shares of the sensor's range. Neither is clipped by ordinary noise.
INK, PAPER, WALL = 20 / 255, 225 / 255, 115 / 255

# The lens blurs before the pixels average, so blur is applied on a grid this much finer.
_FINE = 2
_BLUR_REACH_SIGMAS = 4
_NEAREST_M = 1e-4
_CLUTTER_SHAPES = 160


@dataclass(frozen=True, kw_only=True)
class Appearance(Parameters):
    """How the image departs from a perfect one. Also the `image` section of a scenario."""

    noise: float = parameter(2.0, "Standard deviation, grey levels.", low=0.0, high=100.0)
    blur: float = parameter(0.6, "Standard deviation of the lens's blur, px.", low=0.0, high=20.0)
    gamma: float = parameter(1.0, "Grey is light to the power 1 / gamma.", low=0.2, high=5.0)
    clutter: float = parameter(
        0.7, "Contrast of the shapes on the backdrop. 0: a plain wall.", low=0.0, high=1.0
    )
    exposure_time: float = parameter(0.0, "Seconds for which each row is exposed.", low=0.0)
    readout_time: float = parameter(0.0, "Seconds from the top row's exposure to the bottom row's.")
    time_offset: float = parameter(
        0.0, "Seconds by which the stamp is later than the exposure.", low=-60.0, high=60.0
    )

    @property
    def instants(self) -> Array:
        """When `Renderer.render` wants the poses of what moves, in seconds from mid-exposure."""
        capture_time = self.exposure_time + abs(self.readout_time)
        return INSTANTS * capture_time / 2 if capture_time else np.zeros(1)


@dataclass(frozen=True)
class Panel:
    """A plain rectangle in the x-y plane of its frame, opaque from both sides."""

    width: float  # m
    height: float
    shade: float  # the light from it, as a share of the sensor's range

    @property
    def corners(self) -> Array:
        x, y = self.width / 2, self.height / 2
        return np.array([[-x, y, 0], [x, y, 0], [x, -y, 0], [-x, -y, 0]])


class Renderer:
    """Draws markers with a quiet zone of one cell. Each pixel is the exact mean over its area.

    The backdrop is fixed in the image. A marker is invisible from behind, and nearer markers
    and panels cover farther ones.
    """

    def __init__(self, camera: Camera, appearance: Appearance | None = None, seed: int = 0) -> None:
        self.camera = camera
        self.appearance = appearance or Appearance()
        self._random = np.random.default_rng(seed)
        self._backdrop = _backdrop(camera, self.appearance, self._random)
        # Drawing fresh noise would cost more than all the rest; each frame takes a random stretch.
        self._noise = self._random.standard_normal(2 * self._backdrop.size, np.float32)
        self._noise *= self.appearance.noise

    def render(self, sightings: Iterable[tuple[Marker | Panel, Array]]) -> Array:
        """The image (height, width), uint8, of markers, each with its `camera_from_target`.

        A pose is (8,) for what stands still, and otherwise has a row for each of the appearance's
        `instants`.
        """
        placed = [_placed(thing, np.atleast_2d(poses)) for thing, poses in sightings]
        # Farthest first. Of two in one place, as on a landing pad, the smaller lies on top.
        placed.sort(key=lambda item: -np.linalg.norm(_middle(item[1]), axis=0) @ (1e-6, 0, 1))
        light = self._backdrop.copy()
        for sheet, planes in placed:
            if np.linalg.det(_middle(planes)) < 0:  # its front faces the camera
                self._draw(light, sheet, planes)
        if self.appearance.gamma != 1:
            cv2.pow(light, 1 / self.appearance.gamma, light)
        offset = self._random.integers(light.size)
        noise = self._noise[offset : offset + light.size].reshape(light.shape)
        return cv2.addWeighted(light, 255, noise, 1, 0, dtype=cv2.CV_8U)

    def _draw(self, light: Array, sheet: raster.Edges, planes: Array) -> None:
        plane, look = _middle(planes), self.appearance
        if (plane[2, :2] @ np.hstack(sheet[:2])).max() + plane[2, 2] <= _NEAREST_M:
            return
        # What lies behind the camera slides along the sheet until it is just in front.
        uphill = plane[:, :2] @ plane[2, :2]
        uphill /= max(uphill[2], 1e-18)
        margin = int(np.ceil(_BLUR_REACH_SIGMAS * look.blur)) + 2
        rim = margin + raster.STRAIGHT_PX  # a piece that is bent onto it stays out of the image
        size = np.array([self.camera.width, self.camera.height])

        def pixels(points: Array) -> Array:
            points = points + np.maximum(_NEAREST_M - points[2], 0) * uphill[:, None]
            # Whatever is out of view is pressed onto the view's rim, where it encloses nothing.
            least_depth = np.hypot(points[0], points[1]) / widest_slope(self.camera)
            points[2] = np.maximum(points[2], least_depth)
            seen = np.ascontiguousarray(self.camera.project(points.T).T) + 0.5
            return np.clip(seen, -rim, size[:, None] + rim)

        if len(planes) == 1:
            pieces = raster.projected(
                sheet, lambda points: _FINE * pixels(plane[:, :2] @ points + plane[:, 2:])
            )
        else:
            moving = MovingSheet(planes, pixels, size[1], look.exposure_time, look.readout_time)
            pieces = raster.projected(
                moving.copies(sheet, look.blur), lambda points: _FINE * moving.project(points)
            )
        ends = np.hstack(pieces[:2]) / _FINE
        low = np.floor(ends.min(axis=1)).astype(int) - margin
        high = np.ceil(ends.max(axis=1)).astype(int) + margin
        (left, top), (right, bottom) = np.maximum(low, 0), np.minimum(high, size)
        if left >= right or top >= bottom:
            return
        corner = _FINE * low[:, None]
        shifted = raster.Edges(pieces.start - corner, pieces.end - corner, pieces.step)
        inside = np.s_[top - low[1] : bottom - low[1], left - low[0] : right - low[0]]
        covered, reflected = (
            self._sensed(fine)[inside] for fine in raster.coverage(shifted, *_FINE * (high - low))
        )
        window = light[top:bottom, left:right]
        window += reflected - covered * window

    def _sensed(self, fine: Array) -> Array:
        blurred = _blurred(fine, _FINE * self.appearance.blur)
        return cv2.resize(blurred, None, fx=1 / _FINE, fy=1 / _FINE, interpolation=cv2.INTER_AREA)


def _placed(thing: Marker | Panel, poses: Array) -> tuple[raster.Edges, Array]:
    """Its edges, and the matrices (instants, 3, 3) that take their (x, y, 1) to the camera."""
    if isinstance(thing, Panel):
        bounds = np.array([-0.5, 0.5])
        sheet = raster.cell_edges(np.reshape([1, thing.shade], (2, 1, 1)), bounds, -bounds)
        behind = dq.translation(dq.conjugate(_middle(poses)))[2] < 0
        sides = [-thing.width if behind else thing.width, thing.height]
    else:
        sheet = _sheet(thing)
        poses, sides = dq.multiply(poses, thing.target_from_marker), [thing.size, thing.size]
    axes, origin = dq.rotation_matrix(poses)[..., :2], dq.translation(poses)[..., None]
    return sheet, np.concatenate([axes * sides, origin], axis=-1)


def _middle(samples: Array) -> Array:
    return samples[len(samples) // 2]


@lru_cache(maxsize=1024)
def _sheet(marker: Marker) -> raster.Edges:
    """The edges of a marker of size 1. The channels are its cover and the light from it."""
    bounds, white, printed = artwork(marker)
    values = printed * np.stack([np.ones(white.shape), np.where(white, PAPER, INK)])
    return raster.cell_edges(values, bounds, -bounds)


def _blurred(image: Array, sigma_px: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), sigma_px) if sigma_px > 0 else image


def _backdrop(camera: Camera, appearance: Appearance, random: np.random.Generator) -> Array:
    """Overlapping boxes and bars, large ones first: the corners and edges that fool a detector."""
    size = np.array([camera.width, camera.height])
    shapes = np.full(size[::-1], round(255 * WALL), np.uint8)
    for extent in np.geomspace(0.35, 0.02, _CLUTTER_SHAPES) * size.max():
        sides = extent * random.uniform([0.5, 0.05], 1)
        box = cv2.boxPoints(
            (random.uniform(0, size).tolist(), sides.tolist(), random.normal(0, 25))
        )
        grey = 255 * random.uniform(INK, PAPER)
        cv2.fillConvexPoly(shapes, box.round().astype(np.int32), (grey,), cv2.LINE_AA)
    light = WALL + appearance.clutter * (shapes.astype(np.float32) / 255 - WALL)
    return _blurred(light, appearance.blur)
