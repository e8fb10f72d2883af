"""Estimates drawn on the images that they came from."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..sensors.cameras.camera import Camera
from ..simulation.view import widest_slope
from ..tracking.estimate import Estimate, Status
from .video_file import CODECS, open_video

TRAIL_S = 1.5

# Blue, green, red.
_STATUS_COLOURS = {
    Status.TRACKING: (120, 230, 40),
    Status.PARTIAL: (0, 190, 255),
    Status.COASTING: (255, 140, 200),
}
_AXIS_COLOURS = ((60, 60, 255), (60, 220, 60), (255, 150, 50))
_AXIS_RADII = 0.6  # of the target: its axes stay within its outline, and off its neighbours
_ROOM_M = 3.0
_SUBPIXEL_BITS = 4
_LINE_PER_WIDTH = 1 / 480  # lines and letters grow with the image
_LABEL_SIDES = np.array([[0, -1], [0, 1], [1, 0], [-1, 0]])
_RATE_FRAMES = 10  # held back at the start, to learn the frame rate from their stamps
_DEFAULT_FPS, _FPS_RANGE = 30.0, (1.0, 240.0)


class Overlay:
    """Each target's markers and trail in the colour of its status, its axes, and a label.

    A label covers no marker and no other label. Where room is short it is cut down to the name,
    then to the number that ends the name, and then left out.
    """

    def __init__(self) -> None:
        self._trails: dict[str, deque[tuple[float, Array]]] = {}

    def draw(self, gray: Array, camera: Camera, estimates: Sequence[Estimate]) -> Array:
        """A colour copy of the image with the estimates on it. Call it for every frame."""
        canvas = _Canvas(gray, camera)
        live = [estimate for estimate in estimates if estimate.status is not Status.LOST]
        self._trails = {e.target.name: self._trails.get(e.target.name, deque()) for e in live}
        for estimate in (e for e in live if not _is_room(e)):
            trail = self._trails[estimate.target.name]
            trail.append((estimate.t, estimate.position))
            while not 0 <= estimate.t - trail[0][0] <= TRAIL_S:
                trail.popleft()
            canvas.line(np.array([p for _, p in trail]), _STATUS_COLOURS[estimate.status], 0.5)
        drawn = [(estimate, _draw_target(canvas, estimate)) for estimate in live]
        for estimate, points in drawn:  # last, when it is known where every marker is
            name, distance = estimate.target.name, np.linalg.norm(estimate.position)
            told = "" if _is_room(estimate) else f"  {distance:.2f} m"
            texts = [f"{name}{told}  {estimate.status}", name]
            if name.rpartition("_")[2].isdigit():
                texts.append(name.rpartition("_")[2])
            canvas.label(points, texts, _STATUS_COLOURS[estimate.status])
        return canvas.image


class OverlayVideo:
    """A video of `Overlay`'s frames, at the rate that their stamps show.

    Several cameras' latest images stand side by side, with a frame for each distinct stamp.
    """

    def __init__(self, path: str | Path, cameras: int = 1) -> None:
        self._path = Path(path)
        if self._path.suffix.lower() not in CODECS:
            raise InputError(f"{self._path.name}: a video's name must end in {', '.join(CODECS)}")
        self._overlays = [Overlay() for _ in range(cameras)]
        self._tiles: dict[int, Array] = {}
        self._t: float | None = None  # of tiles that are not yet in a frame
        self._held: list[tuple[float, Array]] = []
        self._writer: cv2.VideoWriter | None = None
        self._size = (0, 0)

    def __enter__(self) -> OverlayVideo:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._t is not None and not failure:
            self._held.append((self._t, self._mosaic()))
            self._flush()
        if self._writer is not None:
            self._writer.release()

    def add(
        self, t: float, gray: Array, camera: Camera, estimates: Sequence[Estimate], number: int = 0
    ) -> None:
        if self._t is not None and (t != self._t or len(self._overlays) == 1):
            self._held.append((self._t, self._mosaic()))
            if self._writer is not None or len(self._held) == _RATE_FRAMES:
                self._flush()
        self._t, self._tiles[number] = t, self._overlays[number].draw(gray, camera, estimates)

    def _mosaic(self) -> Array:
        """Each camera gets a cell of the size of the first image that came."""
        first, count = next(iter(self._tiles.values())), len(self._overlays)
        if count == 1:
            return first
        columns, (height, width) = math.ceil(math.sqrt(count)), first.shape[:2]
        image = np.zeros((math.ceil(count / columns) * height, columns * width, 3), np.uint8)
        for number, tile in self._tiles.items():
            scale = min(height / tile.shape[0], width / tile.shape[1])
            size = int(scale * tile.shape[1]), int(scale * tile.shape[0])
            top, left = number // columns * height, number % columns * width
            image[top : top + size[1], left : left + size[0]] = cv2.resize(tile, size)
        return image

    def _flush(self) -> None:
        writer = self._writer = self._writer or self._open()
        for _, image in self._held:
            # OpenCV drops in silence a frame of another size than the first.
            writer.write(
                image if image.shape[1::-1] == self._size else cv2.resize(image, self._size)
            )
        self._held.clear()

    def _open(self) -> cv2.VideoWriter:
        steps = np.diff([t for t, _ in self._held])
        # Cameras that are out of step give uneven steps.
        average = np.median if len(self._overlays) == 1 else np.mean
        fps = 1 / average(steps[steps > 0]) if (steps > 0).any() else _DEFAULT_FPS
        height, width = self._held[0][1].shape[:2]
        self._size = (width + width % 2, height + height % 2)  # the codecs work on pairs of pixels
        rate = round(float(np.clip(fps, *_FPS_RANGE)), 2)
        if (writer := open_video(self._path, rate, self._size)) is None:
            raise InputError(f"{self._path.name}: OpenCV cannot write this video; try .avi")
        return writer


class _Canvas:
    """Draws points of the camera frame."""

    def __init__(self, gray: Array, camera: Camera) -> None:
        self.image = cv2.cvtColor(np.ascontiguousarray(gray), cv2.COLOR_GRAY2BGR)
        self._camera = camera
        self._unit = max(camera.width * _LINE_PER_WIDTH, 1.0)
        self._taken: list[Array] = []  # boxes (left, top, right, bottom) that no label may touch

    def line(self, points: Array, colour: tuple[int, ...], weight: float = 1.0) -> None:
        pixels = self._fixed_point(points)
        thickness = max(round(weight * self._unit), 1)
        cv2.polylines(self.image, [pixels], False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def dots(self, points: Array, colour: tuple[int, ...]) -> None:
        radius = round(2.5 * self._unit * 2**_SUBPIXEL_BITS)
        for centre in self._fixed_point(points).tolist():
            cv2.circle(self.image, centre, radius, colour, 1, cv2.LINE_AA, _SUBPIXEL_BITS)

    def keep_clear(self, points: Array) -> None:
        if (box := self._box(points)) is not None:
            self._taken.append(box)

    def shows(self, points: Array) -> bool:
        return self._box(points) is not None

    def label(self, points: Array, texts: Sequence[str], colour: tuple[int, ...]) -> None:
        """The first of the texts for which there is room above, below or beside the points."""
        if (box := self._box(points)) is None:
            return
        font, pad = (cv2.FONT_HERSHEY_SIMPLEX, 0.2 + 0.17 * self._unit), round(2 * self._unit)
        taken, size = np.reshape(self._taken, (-1, 1, 4)), np.array(self.image.shape[1::-1])
        middle, reach = (box[:2] + box[2:]) / 2, (box[2:] - box[:2]) / 2 + 2 * pad
        for text in texts:
            extent = np.add(cv2.getTextSize(text, *font, 1)[0], 2 * pad)
            low = middle + _LABEL_SIDES * (reach + extent / 2) - extent / 2
            low = np.clip(low, 0, size - extent).astype(int)
            touches = ((low <= taken[..., 2:]) & (low + extent >= taken[..., :2])).all(axis=-1)
            for corner in low[~touches.any(axis=0)][:1]:
                self._taken.append(np.r_[corner, corner + extent])
                left, top, right, bottom = self._taken[-1].tolist()
                cv2.rectangle(self.image, (left, top), (right, bottom), (0,), -1)
                start = (left + pad, bottom - pad)
                cv2.putText(self.image, text, start, *font, colour, 1, cv2.LINE_AA)
                return

    def _box(self, points: Array) -> Array | None:
        """Round the points, if any of them is in the image."""
        pixels, size = self._fixed_point(points) >> _SUBPIXEL_BITS, self.image.shape[1::-1]
        if not ((pixels >= 0) & (pixels < size)).all(axis=-1).any():
            return None
        return np.r_[pixels.min(axis=0), pixels.max(axis=0)]

    def _fixed_point(self, points: Array) -> Array:
        """The pixels of those points that the lens can show at all."""
        ahead = np.hypot(points[:, 0], points[:, 1]) < widest_slope(self._camera) * points[:, 2]
        pixels = np.clip(self._camera.project(points[ahead]), -1e5, 1e5)
        return np.round(pixels * 2**_SUBPIXEL_BITS).astype(np.int32)


def _is_room(estimate: Estimate) -> bool:
    """Its origin may be far from any marker, so its axes, trail and range would say nothing."""
    markers = estimate.target.markers
    places = np.reshape([marker.corners[0] for marker in markers], (-1, 3))
    return len(markers) > 1 and bool(np.ptp(places, axis=0).max() > _ROOM_M)


def _draw_target(canvas: _Canvas, estimate: Estimate) -> Array:
    """Returns the target's points and corners in the camera frame."""
    target, colour = estimate.target, _STATUS_COLOURS[estimate.status]
    pose = dq.pose(estimate.orientation, estimate.position)
    loose = dq.transform_points(pose, np.reshape(list(target.points.values()), (-1, 3)))
    canvas.dots(loose, colour)
    canvas.keep_clear(loose)
    squares = dq.transform_points(pose, np.reshape([m.corners for m in target.markers], (-1, 4, 3)))
    normals = np.cross(squares[:, 1] - squares[:, 0], squares[:, 3] - squares[:, 0])
    facing = squares[((normals * squares[:, 0]).sum(axis=1) > 0) & (squares[..., 2] > 0).any(1)]
    for corners in facing:
        canvas.line(_bendable(corners[[0, 1, 2, 3, 0]]), colour)
        canvas.keep_clear(corners)
    if _is_room(estimate):  # its label goes beside the nearest marker in view
        by_range = sorted(facing, key=lambda corners: np.linalg.norm(corners[0]))
        return next(filter(canvas.shows, by_range), loose)
    points = np.vstack([loose, *squares])
    length = _AXIS_RADII * np.linalg.norm(points - points.mean(axis=0), axis=-1).max()
    tips = dq.transform_points(pose, length * np.eye(3))
    for axis in np.argsort(-tips[:, 2]):
        canvas.line(_bendable(np.array([estimate.position, tips[axis]])), _AXIS_COLOURS[axis], 1.5)
    return points


def _bendable(corners: Array) -> Array:
    """The line through `corners` in short pieces, since a lens bends it."""
    return np.linspace(corners[:-1], corners[1:], 9, axis=1).reshape(-1, 3)
