"""`layout_error` on a body near the camera."""

from dataclasses import replace

import numpy as np
import pytest
from benches import TAG, Bench
from halls import INSIDE_99, MEDIAN_NEES, pose, shifted

from dq_ukf_tracker import Settings
from dq_ukf_tracker.algebra import dual_quaternion as dq

SPOTS = [(-0.25, -0.15, 0), (0.25, -0.15, 0), (0.25, 0.15, 0), (-0.25, 0.15, 0)]
BOARD = tuple(replace(TAG, id=10 + k, target_from_marker=pose(at)) for k, at in enumerate(SPOTS))
ONE_CAMERA = Bench([dq.IDENTITY], seconds=1.2, markers=BOARD)


def test_it_counts_in_the_covariance_from_both_sides():
    rng, error = np.random.default_rng(0), (0.004, 0.02)
    exact_lens = replace(
        ONE_CAMERA, seconds=0.4, settings=Settings(calibration_error=0.05, size_error=0)
    )
    bodies = [
        replace(
            exact_lens, prints=tuple(shifted(m, *rng.normal(0, error, (3, 2)).T) for m in BOARD)
        )
        for _ in range(25)
    ]
    stated, untold = (
        np.array([replace(body, layout_error=told).run().nees[-1] for body in bodies])
        for told in (error, (0, 0))
    )
    assert np.mean(stated < INSIDE_99) > 0.9 > np.mean(untold < INSIDE_99)
    assert 0.3 < np.median(stated) / MEDIAN_NEES < 1.5


def test_an_exact_layout_loses_no_accuracy():
    default, exact = ONE_CAMERA.run(), replace(ONE_CAMERA, layout_error=(0, 0)).run()
    assert default.metres.mean() < 1.02 * exact.metres.mean() and not default.notices


@pytest.mark.parametrize("slip", [{"position": (0.04, 0, 0)}, {"turn": (0, 0, np.pi)}], ids=str)
def test_a_marker_that_contradicts_the_others_is_named_and_left_out(slip):
    run = replace(ONE_CAMERA, prints=(*BOARD[:2], shifted(BOARD[2], **slip), BOARD[3])).run()
    assert [text[:9] for text in run.notices.values() if "moved" in text] == ["marker 12"]
    assert run.metres[-10:].max() < 0.003 and run.estimates[-1].rejected == 4


def test_of_two_markers_that_disagree_neither_is_blamed_and_the_covariance_says_so():
    pair = replace(
        ONE_CAMERA, markers=BOARD[:2], prints=(BOARD[0], shifted(BOARD[1], (0, 0.08, 0)))
    )
    run = pair.run()
    assert "does not fit" in run.notices["fit/tool"] and len(run.notices) == 1
    assert np.mean(run.nees < INSIDE_99) > 0.9
