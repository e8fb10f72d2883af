"""`method: paper` is `DualQuaternionUKF` itself, with the published numbers."""

import numpy as np
from point_scenes import BOX, CAMERA, error_of, odometry_of, pixels_of, placed, seen_from, swaying

from dq_ukf_tracker import DualQuaternionUKF, Points, Status, Target, Targets
from dq_ukf_tracker.estimation.dynamics import RelativeDynamics
from dq_ukf_tracker.estimation.measurements import PointModel
from dq_ukf_tracker.estimation.state import lift, state_from_parts
from dq_ukf_tracker.tracking.paper import PaperTracker

TARGETS = Targets((Target("box", points=dict(enumerate(BOX))),))
PLACE = placed((0.3, 0.2, 0), (0, 0, 4))


def test_it_is_the_published_filter_in_every_image():
    rng, tracker, plain = np.random.default_rng(0), PaperTracker(TARGETS), None
    path = swaying(rng, 0.3, 0.3, 0.3, at=(0, 0, 4))
    for k, count in enumerate([8, 8, 3, 2, 8]):
        pixels = rng.normal(pixels_of(BOX[:count], path(k / 30)), 2)
        (e,) = tracker.track_points(k / 30, {"box": Points(range(count), pixels)}, CAMERA)
        state = state_from_parts(e.position, e.orientation, e.velocity, e.spin)
        if plain is None:
            plain = DualQuaternionUKF(state, np.diag(np.repeat([0.2, 0.2, 0.5, 0.1], 3) ** 2))
        else:
            plain.predict(RelativeDynamics(1 / 30), np.diag(np.repeat([0, 0.3**2 / 30], 6)))
            plain.update(pixels.ravel(), PointModel(BOX[:count], CAMERA.project), 4.0)
        assert np.abs(lift(plain.state, state)).max() < 1e-6
        assert np.allclose(e.covariance, plain.covariance, rtol=1e-5, atol=1e-9)
        assert e.status is (Status.TRACKING if count > 3 else Status.PARTIAL)


def test_odometry_carries_a_hidden_target_until_it_is_lost():
    camera = swaying(np.random.default_rng(1), 0.2, 0.3, 0.6)
    view, misses = seen_from(camera, lambda t: PLACE), []
    for has_odometry in True, False:
        tracker = PaperTracker(TARGETS)
        for t in np.arange(-0.1, 1.2, 0.02) if has_odometry else ():
            tracker.add_odometry(odometry_of(camera, t))
        for t in np.arange(30) / 30:
            seen = {"box": Points(range(8), pixels_of(BOX, view(t)))} if t < 0.5 else {}
            (e,) = tracker.track_points(t, seen, CAMERA)
        assert e.status is Status.COASTING
        assert tracker.predict(t + 0.1)[0].covariance[0, 0] > e.covariance[0, 0]
        misses.append(np.linalg.norm(error_of(e, view(t))[:3]))
    assert misses[0] < 0.01 < 0.1 < misses[1]
    assert [e.status for e in tracker.track_points(3.0, {}, CAMERA)] == [Status.LOST]
