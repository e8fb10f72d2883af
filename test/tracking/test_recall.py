"""A static target that is found again starts on the mirror pose that the odometry remembers."""

import numpy as np
import pytest
from point_scenes import CAMERA, error_of, odometry_of, pixels_of, placed

from dq_ukf_tracker import Marker, Points, Target, Targets, Tracker


def robot(t):
    """Backs off from 0.8 m to 3.8 m in the three seconds in which the tag is hidden."""
    return placed(position=(0, 0, -1.5 * (1 - np.cos(np.pi * np.clip((t - 0.3) / 3, 0, 1)))))


def dock(yaw):
    return placed((0, yaw, 0), (0, 0, 0.8)) @ placed((np.pi, 0, 0))


def found_again(seed, motion="static", yaw=0.5, size=0.1):
    """The rotation error of the new track's first estimate."""
    tag = Marker("tag36h11", 0, size)
    rng, tracker = (
        np.random.default_rng(seed),
        Tracker(Targets((Target("dock", (tag,), motion=motion),))),
    )
    for t in np.arange(36) / 10:
        tracker.add_odometry(odometry_of(robot, t))
        pose = np.linalg.inv(robot(t)) @ dock(0.5 if t < 1 else yaw)
        pixels = pixels_of(tag.corners, pose) + rng.normal(0, 0.4, (4, 2))
        seen = {} if 0.3 < t < 3.45 else {"dock": Points(range(4), pixels)}
        estimates = tracker.track_points(t, seen, CAMERA)
        assert not (2.6 < t < 3.45 and estimates)
    return np.linalg.norm(error_of(estimates[0], pose)[3:6])


@pytest.mark.parametrize(("motion", "least", "most"), [("static", 0, 1), ("free", 5, 20)])
def test_only_a_static_target_is_spared_the_flips_of_a_far_view(motion, least, most):
    assert least <= sum(found_again(seed, motion) > 0.7 for seed in range(20)) <= most


def test_a_clear_image_outweighs_the_memory_of_a_target_that_was_turned_meanwhile():
    assert found_again(0, yaw=-0.5, size=0.6) < 0.1
