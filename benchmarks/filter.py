"""The estimator's cost: one DQ-UKF beside SQPnP, and the tracker for 1, 10 and 100 targets.

python benchmarks/filter.py
"""

from __future__ import annotations

import time
from collections.abc import Callable

import cv2
import numpy as np
from stage import Sway, camera_of, one_thread

from dq_ukf_tracker import DualQuaternionUKF, Points, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.dynamics import RelativeDynamics
from dq_ukf_tracker.estimation.measurements import PointModel
from dq_ukf_tracker.vision.markers.marker import UNIT_CORNERS

CAMERA = camera_of(1280, 1024)
POINTS, NOISE_PX, IMAGES, ROUNDS = 0.2 * UNIT_CORNERS, 0.5, 120, 5


def scene(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Poses (images, count, 8) and noisy pixels (images, count, 4, 2)."""
    rng = np.random.default_rng(0)
    sway = Sway(np.tile([0, 0, 2.0], (count, 1)), 0.1, rng)
    poses = np.array([sway.poses(k / 30) for k in range(IMAGES)])
    return poses, rng.normal(CAMERA.project(dq.transform_points(poses, POINTS)), NOISE_PX)


def seconds_per_image(work: Callable[[], None]) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / IMAGES


def main() -> None:
    one_thread()
    poses, pixels = scene(1)
    process, model = RelativeDynamics(1 / 30), PointModel(POINTS, CAMERA.project)
    noise = np.diag(np.repeat([0, 0.3**2 / 30], 6))

    def sqpnp() -> None:
        for seen in pixels[:, 0]:
            cv2.solvePnP(POINTS, seen, CAMERA.matrix, None, flags=cv2.SOLVEPNP_SQPNP)

    def single() -> None:
        ukf = DualQuaternionUKF(np.concatenate([poses[0, 0], dq.ZERO]), 0.01 * np.eye(12))
        for seen in pixels[:, 0]:
            ukf.predict(process, noise)
            ukf.update(seen.ravel(), model, NOISE_PX**2)

    def tracking(count: int) -> Callable[[], None]:
        layout = dict(enumerate(POINTS))
        targets = Targets(tuple(Target(str(i), points=layout) for i in range(count)))
        images = [{str(i): Points(range(4), p) for i, p in enumerate(f)} for f in scene(count)[1]]

        def work() -> None:
            tracker = Tracker(targets)
            for k, seen in enumerate(images):
                tracker.track_points(k / 30, seen, CAMERA)

        return work

    jobs = [sqpnp, single, tracking(1), tracking(10), tracking(100)]
    # Interleaved, and the best of several rounds, so that a busy machine slows all alike.
    pnp, ukf, *trackers = np.min(
        [[seconds_per_image(job) for job in jobs] for _ in range(ROUNDS)], 0
    )
    print(f"SQPnP on four points: {pnp * 1e6:.0f} us")
    print(f"DQ-UKF predict and update: {ukf * 1e6:.0f} us, or {ukf / pnp:.1f} SQPnP calls\n")
    print("| Targets | ms per image | ms per target | Per target, against one |\n|---|---|---|---|")
    for count, spent in zip((1, 10, 100), trackers, strict=True):
        each = spent / count
        print(f"| {count} | {spent * 1e3:.2f} | {each * 1e3:.2f} | {each / trackers[0]:.2f} |")


if __name__ == "__main__":
    main()
