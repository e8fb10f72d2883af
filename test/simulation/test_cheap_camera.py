"""Motion blur, rolling shutter and obstacles, against a ray tracer that has its own clock."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.quaternion import quaternion_from_xyzw
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.simulation.renderer import INK, PAPER, WALL, Appearance, Panel, Renderer
from dq_ukf_tracker.vision.markers.families import pattern
from dq_ukf_tracker.vision.markers.marker import Marker

CAMERA = Camera(80, 60, [[100, 0, 39.2], [0, 103, 30.6], [0, 0, 1]], [-0.2, 0.05])
TAG = Marker("tag36h11", 5, 0.2)
FACING = Rotation.from_rotvec([np.pi, 0, 0])
RAYS = 610  # a pixel


def swerving(t):
    """Rotations and positions at times (n,): 300 px/s sideways, spinning and accelerating."""
    t = t[:, None]
    turn = Rotation.from_rotvec([0.3, -0.2, 0.1] + t * [2, 1, 6])
    return turn * FACING, [0.01, 0, 0.6] + t * [1.6, -0.9, 0.5] + t**2 * [10, 20, 0]


def poses(turn, position):
    return dq.pose(quaternion_from_xyzw(turn.as_quat()), np.array(position, float))


def ray_traced(exposure, readout):
    """The mean light of rays that fill each pixel's area and its row's exposure evenly."""
    cells = np.pad(pattern(TAG.family, TAG.id), 1, constant_values=True)
    cells = np.pad(np.where(cells, PAPER, INK), 1, constant_values=WALL)
    corners = np.stack(np.meshgrid(np.arange(CAMERA.width + 1), np.arange(CAMERA.height + 1)), -1)
    rays = CAMERA.bearings(corners - 0.5)
    row_times = readout * (np.arange(CAMERA.height) / (CAMERA.height - 1) - 0.5)
    total = 0
    for a, b, c in (0.5 + np.arange(RAYS)[:, None] / 1.2207440846 ** np.arange(1, 4)) % 1:
        across = (1 - a) * rays[:, :-1] + a * rays[:, 1:]
        turn, position = swerving(row_times + exposure * (c - 0.5))
        ray = ((1 - b) * across[:-1] + b * across[1:]) @ turn.as_matrix()
        eye = turn.inv().apply(-position)[:, None]
        hit = (eye - eye[..., 2:] / ray[..., 2:] * ray)[..., :2] * [1, -1] * 8 / TAG.size + 6
        column, row = np.clip(hit, 0, 11).astype(int).transpose(2, 0, 1)
        total = total + cells[row, column]
    return total / RAYS


@pytest.mark.parametrize(
    "exposure, readout, gamma", [(0.03, 0, 1), (0, 0.03, 1), (0, -0.02, 1), (0.02, 0.03, 2.2)]
)
def test_every_pixel_of_a_moving_marker_agrees_with_ray_tracing(exposure, readout, gamma):
    look = Appearance(
        noise=0, blur=0, clutter=0, gamma=gamma, exposure_time=exposure, readout_time=readout
    )
    renderer, expected = Renderer(CAMERA, look), 255 * ray_traced(exposure, readout) ** (1 / gamma)
    moving = poses(*swerving(look.instants))
    miss = renderer.render([(TAG, moving)]) - expected
    # An edge that is 0.01 px out of place is 2 grey levels wrong. The renderer's time also runs on
    # within a row, and the fastest corner moves 0.07 px in half a row's time.
    assert np.sqrt(np.mean(miss**2)) < 1.5 and np.abs(miss).max() < 15
    assert np.abs(renderer.render([(TAG, moving[2])]) - expected).max() > 80


@pytest.mark.parametrize("side", [FACING, Rotation.identity()], ids=["front", "back"])
def test_a_panel_covers_what_is_behind_it_and_nothing_else(side):
    pinhole = Camera(80, 60, [[100, 0, 39.5], [0, 100, 29.5], [0, 0, 1]])
    renderer = Renderer(pinhole, Appearance(noise=0, blur=0, clutter=0))
    marker, panel = (TAG, poses(FACING, [0, 0, 0.6])), Panel(0.1, 0.05, 0.2)
    expected = renderer.render([marker])
    assert np.array_equal(renderer.render([marker, (panel, poses(side, [0, 0, 0.7]))]), expected)
    expected[25:35, 40:60] = 51
    assert np.array_equal(renderer.render([(panel, poses(side, [0.05, 0, 0.5])), marker]), expected)
