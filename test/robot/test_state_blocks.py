"""Each block of the robot's state meets the error that it is there for, and then is taken away."""

from dataclasses import replace

import numpy as np
import pytest
from benches import TAG, Bench, waved
from halls import CAMERA, INSIDE_99, REAR, Hall, lap, pose, wall_tags

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.robot import blocks
from dq_ukf_tracker.robot.gaussian import Gaussian
from dq_ukf_tracker.sensors.cameras.camera_info import CalibratedCamera

QUIET = Hall(3, layout_error=(0.001, 0.001), drift=(0.002, 0.001), scale=1.0)
PARKED = replace(
    QUIET, seconds=2, path=lambda t: pose((2.5, 0.7, 0), (0, 0, -0.4)), prints=wall_tags(1), up=""
)
LONGER = replace(CAMERA, matrix=CAMERA.matrix @ np.diag([1.03, 1.03, 1]))
ROUGH = CalibratedCamera(640, 480, CAMERA.matrix, focal_error=0.03)


def swerving(t):
    return dq.multiply(lap(t), pose(turn=(0, 0, 0.25 * np.sin(4 * t))))


def blind_after(seconds, cameras=(0, 1)):
    return lambda t, camera: t > seconds and camera in cameras


def tilted(t, believed):
    return dq.multiply(pose(turn=(0.012, 0.012, 0)), believed)


def metres(run):
    return run.metres[-5:].mean()


def radians(run):
    return run.radians[-5:].mean()


def worst_radians(run):
    return run.radians[-20:].max()


def nees(run):
    return run.nees[-5:].mean()


def quiet(**changes):
    return replace(QUIET, **changes)


SKEWED = {"rig": [dq.multiply(REAR, pose(turn=(0.02, 0.02, 0)))], "told_rig": [REAR]}
# By block: a scene with its error, a measure of harm, and the most harm that the block leaves.
CASES = {
    blocks.SCALE: (quiet(seconds=10, rate=4, scale=1.06, hidden=blind_after(6)), metres, 0.05),
    blocks.GYRO_BIAS: (
        quiet(seconds=40, rate=1.5, gyro_bias=0.008, hidden=blind_after(30)),
        metres,
        0.07,
    ),
    blocks.MOUNT: (
        quiet(seconds=14, rate=3, mount_error=(0.03, 0.03, 0), hidden=blind_after(10)),
        metres,
        0.06,
    ),
    blocks.GRAVITY: (replace(PARKED, up="z", odometry=tilted), nees, 8.0),
    blocks.VIBRATION: (
        quiet(seconds=2, path=lambda t: lap(0), up="", vibration=0.01),
        radians,
        0.004,
    ),
    blocks.TWIST: (quiet(odometry=lambda t, _: None, hidden=blind_after(2.4)), metres, 0.1),
    blocks.SIZE: (
        replace(
            PARKED,
            path=lambda t: pose((3, 0.4, 0), (0, 0, -0.5)),
            size=1.06,
            settings={"size_error": 0.03},
        ),
        nees,
        INSIDE_99,
    ),
    blocks.LANDMARK: (quiet(seconds=2, layout_error=(0.05, 0.03)), nees, INSIDE_99),
    blocks.CORNERS: (
        replace(
            PARKED,
            rate=30,
            persistent_px=0.3,
            settings={"calibration_error": 1.0, "measurement_noise": 0.2},
        ),
        nees,
        INSIDE_99,
    ),
    (blocks.OFFSET, 0): (
        quiet(path=swerving, rate=15, late_s=(0.08,), hidden=blind_after(2.5)),
        radians,
        0.04,
    ),
    (blocks.READOUT, 0): (quiet(path=swerving, rate=15, readout_s=0.04), worst_radians, 0.01),
    (blocks.FOCAL, 0): (quiet(lens=LONGER, told_lens=ROUGH), metres, 0.03),
    (blocks.OFFSET, 1): (
        quiet(path=swerving, rig=[REAR], late_s=(0, 0.1), hidden=blind_after(2, [0])),
        metres,
        0.013,
    ),
    (blocks.EXTRINSICS, 1): (quiet(**SKEWED, hidden=blind_after(2, [0])), radians, 0.007),
}


def take_away(monkeypatch, block):
    """It keeps its first value, and no uncertainty."""

    def without_it(method):
        def wrapped(belief, *arguments):
            method(belief, *arguments)
            for name, rows in belief.blocks.items():
                if block in (name, name[0]):
                    belief.covariance[rows] = belief.covariance[:, rows] = 0.0

        return wrapped

    for name in "add", "transform", "widen":
        monkeypatch.setattr(Gaussian, name, without_it(getattr(Gaussian, name)))


def test_every_block_has_a_case():
    names = {
        value for key, value in vars(blocks).items() if key.isupper() and isinstance(value, str)
    }
    tried = {block[0] if isinstance(block, tuple) else block for block in CASES}
    assert names - tried == {blocks.POSE, blocks.EDGE}


@pytest.mark.parametrize("block", CASES, ids=str)
def test_the_error_does_harm_only_without_its_block(block, monkeypatch):
    hall, harm, most = CASES[block]
    assert harm(hall.run()) < most
    take_away(monkeypatch, block)
    assert harm(hall.run()) > most


def test_markers_that_seem_too_large_do_not_pass_for_a_wrong_baseline(monkeypatch):
    bench = Bench(seconds=2, path=lambda t: waved(0), prints=(replace(TAG, size=0.101),))

    def baseline_error():
        return np.linalg.norm(bench.run().tracker._robot.state.belief[blocks.EXTRINSICS, 1][:3])

    with_it = baseline_error()
    take_away(monkeypatch, blocks.EDGE)
    assert with_it < 0.005 < baseline_error()
