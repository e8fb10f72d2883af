"""An image that is sent again is no measurement, unless the scene has come to rest."""

import numpy as np
import pytest
from image_scenes import CAMERA, TAG, facing
from point_scenes import dual, odometry_of, placed

from dq_ukf_tracker import Status, Target, Targets, Tracker
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer

SPEED = 0.3  # m/s


@pytest.fixture(scope="module")
def images():
    renderer = Renderer(CAMERA, Appearance(), seed=0)
    places = [(SPEED * k / 30 - 0.1, 0, 0.7) for k in range(20)]
    return [renderer.render([(TAG, dual(facing(place)))]) for place in places]


def play(images, shown, camera_speed=None):
    tracker = Tracker(Targets((Target("tag", (TAG,)),)))
    for k in range(-2, len(shown) + 2) if camera_speed else ():
        tracker.add_odometry(
            odometry_of(lambda t: placed(position=(camera_speed * t, 0, 0)), k / 30)
        )
    return [tracker.track_image(k / 30, images[i], CAMERA)[0] for k, i in enumerate(shown)], tracker


@pytest.mark.parametrize(
    "shown", [np.arange(20) // 2 * 2, np.arange(20) - (np.arange(20) % 7 == 6)]
)
def test_a_repeat_gets_the_prediction_for_its_stamp(images, shown):
    estimates, tracker = play(images, shown)
    for k, estimate in list(enumerate(estimates))[8:]:
        assert (estimate.t, estimate.status) == (k / 30, Status.TRACKING)
        assert estimate.observation is not None
        assert estimate.position[0] == pytest.approx(SPEED * k / 30 - 0.1, abs=1e-3)
        assert estimate.velocity[0] == pytest.approx(SPEED, abs=0.02)
    assert not tracker.notices


def test_a_simulator_that_comes_to_rest_stays_tracking(images):
    estimates, tracker = play(images, [*range(10), *[9] * 30])
    assert {estimate.status for estimate in estimates} == {Status.TRACKING}
    assert estimates[-1].position[0] == pytest.approx(SPEED * 9 / 30 - 0.1, abs=1e-3)
    assert np.linalg.norm(estimates[-1].velocity) < 0.01
    assert "at rest" in tracker.notices["images"]


def test_a_camera_that_freezes_on_a_moving_robot_is_not_believed(images):
    estimates, tracker = play(images, [*range(10), *[9] * 15], camera_speed=-SPEED)
    assert estimates[-1].status is Status.COASTING
    assert estimates[-1].position[0] == pytest.approx(SPEED * 24 / 30 - 0.1, abs=0.01)
    assert "not measured" in tracker.notices["images"]
