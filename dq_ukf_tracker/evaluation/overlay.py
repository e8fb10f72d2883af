"""Estimates drawn on the images that they came from."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..simulation.view import widest_slope
from ..tracking.estimate import Estimate, Status
from ..vision.camera import Camera

CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "MJPG"}
TRAIL_S = 1.5

# Blue, green, red.
_STATUS_COLOURS = {
    Status.TRACKING: (120, 230, 40),
    Status.PARTIAL: (0, 190, 255),
    Status.COASTING: (255, 140, 200),
}
_AXIS_COLOURS = ((60, 60, 255), (60, 220, 60), (255, 150, 50))
_SUBPIXEL_BITS = 4
_LINE_PER_WIDTH = 1 / 480  # lines and letters grow with the image
_RATE_FRAMES = 10  # held back at the start, to learn the frame rate from their stamps
_DEFAULT_FPS, _FPS_RANGE = 30.0, (1.0, 240.0)


class Overlay:
    """Each target's markers and trail in the colour of its status, its axes, and a label."""

    def __init__(self) -> None:
        self._trails: dict[str, deque[tuple[float, Array]]] = {}

    def draw(self, gray: Array, camera: Camera, estimates: Sequence[Estimate]) -> Array:
        """A colour copy of the image with the estimates on it. Call it for every frame."""
        canvas = _Canvas(gray, camera)
        live = [estimate for estimate in estimates if estimate.status is not Status.LOST]
        self._trails = {e.target.name: self._trails.get(e.target.name, deque()) for e in live}
        for estimate in live:
            trail = self._trails[estimate.target.name]
            trail.append((estimate.t, estimate.position))
            while not 0 <= estimate.t - trail[0][0] <= TRAIL_S:
                trail.popleft()
            canvas.line(np.array([p for _, p in trail]), _STATUS_COLOURS[estimate.status], 0.5)
        for estimate in live:
            _draw_target(canvas, estimate)
        return canvas.image


class OverlayVideo:
    """A video of `Overlay`'s frames, at the rate that their stamps show."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        if self._path.suffix.lower() not in CODECS:
            raise InputError(f"{self._path.name}: a video's name must end in {', '.join(CODECS)}")
        self._overlay = Overlay()
        self._held: list[tuple[float, Array]] = []
        self._writer: cv2.VideoWriter | None = None
        self._size = (0, 0)

    def __enter__(self) -> OverlayVideo:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._held and not failure:
            self._flush()
        if self._writer is not None:
            self._writer.release()

    def add(self, t: float, gray: Array, camera: Camera, estimates: Sequence[Estimate]) -> None:
        self._held.append((t, self._overlay.draw(gray, camera, estimates)))
        if self._writer is not None or len(self._held) == _RATE_FRAMES:
            self._flush()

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
        fps = 1 / np.median(steps[steps > 0]) if (steps > 0).any() else _DEFAULT_FPS
        height, width = self._held[0][1].shape[:2]
        self._size = (width + width % 2, height + height % 2)  # the codecs work on pairs of pixels
        codec = int.from_bytes(CODECS[self._path.suffix.lower()].encode(), "little")
        rate = round(float(np.clip(fps, *_FPS_RANGE)), 2)
        writer = cv2.VideoWriter(str(self._path), codec, rate, self._size)
        if not writer.isOpened():
            raise InputError(f"{self._path.name}: OpenCV cannot write this video; try .avi")
        return writer


class _Canvas:
    """Draws points of the camera frame."""

    def __init__(self, gray: Array, camera: Camera) -> None:
        self.image = cv2.cvtColor(np.ascontiguousarray(gray), cv2.COLOR_GRAY2BGR)
        self._camera = camera
        self._unit = max(camera.width * _LINE_PER_WIDTH, 1.0)

    def line(self, points: Array, colour: tuple[int, ...], weight: float = 1.0) -> None:
        pixels = self._fixed_point(points)
        thickness = max(round(weight * self._unit), 1)
        cv2.polylines(self.image, [pixels], False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def dots(self, points: Array, colour: tuple[int, ...]) -> None:
        radius = round(2.5 * self._unit * 2**_SUBPIXEL_BITS)
        for centre in self._fixed_point(points).tolist():
            cv2.circle(self.image, centre, radius, colour, 1, cv2.LINE_AA, _SUBPIXEL_BITS)

    def label(self, points: Array, text: str, colour: tuple[int, ...]) -> None:
        """Above the points, and inside the image as long as any of them is."""
        pixels, size = self._fixed_point(points) >> _SUBPIXEL_BITS, self.image.shape[1::-1]
        if not ((pixels >= 0) & (pixels < size)).all(axis=-1).any():
            return
        font, pad = (cv2.FONT_HERSHEY_SIMPLEX, 0.2 + 0.17 * self._unit), round(3 * self._unit)
        (width, height), _ = cv2.getTextSize(text, *font, 1)
        x = int(np.clip(pixels[:, 0].mean() - width / 2, pad, size[0] - width - pad))
        y = int(max(pixels[:, 1].min() - 4 * pad, height + pad))
        cv2.rectangle(self.image, (x - pad, y - height - pad), (x + width + pad, y + pad), (0,), -1)
        cv2.putText(self.image, text, (x, y), *font, colour, 1, cv2.LINE_AA)

    def _fixed_point(self, points: Array) -> Array:
        """The pixels of those points that the lens can show at all."""
        ahead = np.hypot(points[:, 0], points[:, 1]) < widest_slope(self._camera) * points[:, 2]
        pixels = np.clip(self._camera.project(points[ahead]), -1e5, 1e5)
        return np.round(pixels * 2**_SUBPIXEL_BITS).astype(np.int32)


def _draw_target(canvas: _Canvas, estimate: Estimate) -> None:
    target, colour = estimate.target, _STATUS_COLOURS[estimate.status]
    pose = dq.pose(estimate.orientation, estimate.position)
    loose = dq.transform_points(pose, np.reshape(list(target.points.values()), (-1, 3)))
    canvas.dots(loose, colour)
    squares = dq.transform_points(pose, np.reshape([m.corners for m in target.markers], (-1, 4, 3)))
    for corners in squares:
        if np.cross(corners[1] - corners[0], corners[3] - corners[0]) @ corners[0] > 0:  # faces us
            canvas.line(_bendable(corners[[0, 1, 2, 3, 0]]), colour)
    points = np.vstack([loose, *squares])
    length = np.linalg.norm(points - points.mean(axis=0), axis=-1).max()
    tips = dq.transform_points(pose, length * np.eye(3))
    for axis in np.argsort(-tips[:, 2]):
        canvas.line(_bendable(np.array([estimate.position, tips[axis]])), _AXIS_COLOURS[axis], 1.5)
    distance = np.linalg.norm(estimate.position)
    canvas.label(
        np.vstack([points, tips]), f"{target.name}  {distance:.2f} m  {estimate.status}", colour
    )


def _bendable(corners: Array) -> Array:
    """The line through `corners` in short pieces, since a lens bends it."""
    return np.linspace(corners[:-1], corners[1:], 9, axis=1).reshape(-1, 3)
