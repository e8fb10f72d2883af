"""The mount and the time offset: their stated uncertainty, and motions that cannot tell them."""

import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    MOUNT,
    by_name,
    calibrated,
    driving,
    grid,
    listed,
    ride,
    waving,
)
from point_scenes import matrix_of, placed, step_of

from dq_ukf_tracker.errors import InputError

TARGETS = listed(grid())
PATHS = {
    "straight": lambda t: placed(position=(0.3 * np.sin(t), 0, 0)),
    "on the spot": lambda t: placed((0, 0, 0.3 * np.sin(t))),
    "one circle": lambda t: (
        placed((0, 0, 0.25 * np.sin(t)), (0, 1, 0)) @ placed(position=(0, -1, 0))
    ),
}


def mounted(rng, path, late_s=0.03, slip=(0.002, 0.002), **request):
    frames, times, trail, _ = ride(rng, path, late_s, slip)
    return calibrated(frames, TARGETS, BARREL, "mount", times, trail, **request)


def test_the_stated_uncertainty_is_true():
    scores = []
    for seed in range(10):
        rng, late_s = np.random.default_rng(seed), 0.04 * (seed - 3)
        found = mounted(rng, waving(rng), late_s, slip=(0.002 * (seed % 2),) * 2)
        fitted = matrix_of(found.mount)
        turn = step_of(fitted @ np.linalg.inv(MOUNT))[3:]
        errors = [*1e3 * (fitted - MOUNT)[:3, 3], *np.degrees(turn)]
        errors.append(1e3 * (found.parameters["time_offset"] - late_s))
        scores.append(np.array(errors) / [value.sigma for value in found.values[-8:-1]])
        assert [v.value for v in found.values[-8:-5]] == pytest.approx(1e3 * fitted[:3, 3])
        assert np.abs(errors[:3]).max() < 20
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("slip", [(0, 0), (0.0005, 0.01)])
def test_the_height_on_a_planar_base_is_held(slip):
    """Noise in the odometry's roll and pitch must not pass for motion."""
    rng, rough = np.random.default_rng(0), placed((0, 0, 0.05), (0.02, 0.03, 0.05)) @ MOUNT
    for given, height in (None, 0.0), (rough, rough[2, 3]):
        found = mounted(rng, driving(rng), slip=slip, mount=given)
        assert [value.name for value in found.values if value.held and value.unit != "ms"] == [
            "mount z"
        ]
        assert matrix_of(found.mount)[:3, 3] == pytest.approx([*MOUNT[:2, 3], height], abs=0.02)
        assert "along z cannot be told" in found.findings[0] and "ramp" in found.findings[0]


@pytest.mark.parametrize("motion", PATHS)
def test_a_rotation_that_the_motion_cannot_tell_is_refused_or_held(motion):
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=r"mount's rotation.*drive and turn"):
        mounted(rng, PATHS[motion])
    found = mounted(rng, PATHS[motion], mount=MOUNT)
    assert sum(v.held for name, v in by_name(found).items() if name.startswith("mount")) >= 2
    assert np.abs(step_of(np.linalg.inv(MOUNT) @ matrix_of(found.mount))).max() < 0.03


def test_odometry_of_another_ride_or_another_clock_is_refused():
    rng = np.random.default_rng(0)
    (frames, times, *_), (*_, trail, _) = (ride(rng, waving(rng)) for _ in range(2))
    with pytest.raises(InputError, match="no mount makes the odometry agree"):
        calibrated(frames, TARGETS, BARREL, "mount", times, trail)
    with pytest.raises(InputError, match="one clock"):
        calibrated(frames, TARGETS, BARREL, "mount", times + 1000, trail)
