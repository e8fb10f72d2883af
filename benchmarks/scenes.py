"""The rendered scenes on which the detectors are compared, each with its truth."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from stage import Sway

from dq_ukf_tracker import Camera, Marker, Odometry, Target
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer

FAMILY, SIZE_M = "tag36h11", 0.1
BOARD_SIDE, BOARD_PITCH_M = 6, 0.13
# The moving camera turns this far about each of its axes, at these rates: up to 0.4 rad/s.
TURN_RAD, TURN_HZ = 0.08, np.array([0.5, 0.8, 0.3])
PANORAMA = 1.5  # times the image's size, which leaves room for those turns


class Shot(NamedTuple):
    t: float
    image: np.ndarray
    truth: dict[str, np.ndarray]  # `camera_from_target` by name, for the targets in the image
    odometry: Odometry | None = None


class Scene:
    """Tags in a grid that fills the image, each a target that sways and rocks before clutter."""

    def __init__(self, camera: Camera, count: int, is_listed: bool = True) -> None:
        self.camera, self.is_listed, self._count = camera, is_listed, count
        tags = max(count, 1)  # with none in view, one is still looked for
        self.targets = tuple(Target(f"tag_{i}", (Marker(FAMILY, i, SIZE_M),)) for i in range(tags))
        columns = math.ceil(math.sqrt(tags * camera.width / camera.height))
        pitch_px = 0.95 * min(camera.width / columns, camera.height / math.ceil(tags / columns))
        self.tag_px = min(0.5 * pitch_px, camera.width / 12)
        pitch_m = pitch_px * SIZE_M / self.tag_px
        cells = np.array([(i % columns, i // columns) for i in range(tags)], float)
        self._place((cells - cells.max(axis=0) / 2) * pitch_m, 0.1 * pitch_m)
        self._renderer = Renderer(camera)

    def shot(self, t: float) -> Shot:
        placed = list(zip(self.targets, self._sway.poses(t), strict=True))[: self._count]
        image = self._renderer.render((m, pose) for target, pose in placed for m in target.markers)
        return Shot(t, image, {target.name: pose for target, pose in placed})

    def _place(self, offsets_m: np.ndarray, sway_m: float) -> None:
        depth = np.full(len(offsets_m), self.camera.focal_px * SIZE_M / self.tag_px)
        self._sway = Sway(np.column_stack([offsets_m, depth]), sway_m, np.random.default_rng(0))


class Board(Scene):
    """One target of 6x6 tags."""

    def __init__(self, camera: Camera) -> None:
        super().__init__(camera, 1)
        steps = (np.arange(BOARD_SIDE) - (BOARD_SIDE - 1) / 2) * BOARD_PITCH_M
        places = [dq.pose(quaternion.IDENTITY, np.array([x, y, 0])) for y in steps for x in steps]
        markers = tuple(Marker(FAMILY, i, SIZE_M, place) for i, place in enumerate(places))
        self.targets, self.tag_px = (Target("board", markers),), camera.height / 14
        self._place(np.zeros((1, 2)), SIZE_M)


class MovingCamera(Scene):
    """One unlisted tag, from a camera with odometry that turns, so that the clutter moves too.

    A turn is exactly a warp of a wider view.
    """

    def __init__(self, camera: Camera) -> None:
        super().__init__(camera, 1, is_listed=False)
        size = np.array([camera.width, camera.height])
        wide_size, matrix = np.round(PANORAMA * size).astype(int), camera.matrix.copy()
        matrix[:2, 2] += (wide_size - size) / 2
        self._renderer = Renderer(Camera(*wide_size.tolist(), matrix), Appearance(noise=0.0))
        self._random = np.random.default_rng(0)

    def shot(self, t: float) -> Shot:
        camera, still = self.camera, super().shot(t)
        turn = quaternion.quaternion_from_rotation_vector(TURN_RAD * np.sin(math.tau * TURN_HZ * t))
        world_from_camera = dq.pose(turn, np.zeros(3))
        wide = self._renderer.camera.matrix @ dq.rotation_matrix(world_from_camera)
        warp, size = wide @ np.linalg.inv(camera.matrix), (camera.width, camera.height)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        clean = cv2.warpPerspective(still.image, warp, size, flags=flags)
        noise = self._random.standard_normal(clean.shape, np.float32)
        image = cv2.addWeighted(clean, 1, noise, Appearance().noise, 0, dtype=cv2.CV_8U)
        back = dq.conjugate(world_from_camera)
        truth = {name: dq.multiply(back, pose) for name, pose in still.truth.items()}
        return Shot(t, image, truth, Odometry(t, world_from_camera))


SCENES = {
    "empty": partial(Scene, count=0),
    "listed": partial(Scene, count=1),
    "unlisted": partial(Scene, count=1, is_listed=False),
    "moving-camera": MovingCamera,
    "board": Board,
    "10-tags": partial(Scene, count=10),
    "50-tags": partial(Scene, count=50),
}
