"""An hour of 30 Hz input with odometry, gaps and wrong points: is memory flat and all finite?

python benchmarks/endurance.py [MINUTES]
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

import numpy as np
from stage import Sway, camera_of, one_thread, pose_errors

from dq_ukf_tracker import Odometry, Points, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.vision.marker import UNIT_CORNERS

EPOCH_S = 1.8e9  # stamps as large as a robot's
MAX_GROWTH_MB = 2.0


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main(minutes: int) -> int:
    one_thread()
    rng, camera, points = np.random.default_rng(0), camera_of(1280, 1024), 0.3 * UNIT_CORNERS
    layout = dict(enumerate(points))
    targets = (Target("free", points=layout), Target("dock", points=layout, motion="static"))
    tracker = Tracker(Targets(targets))
    bodies = Sway(np.array([[0.3, 0, 2.0], [-0.3, 0, 2.5]]), 0.2, rng)
    robot, memory, broken = Sway(np.zeros((1, 3)), 0.2, rng), [], 0
    dock, home = bodies.poses(0.0)[1], dq.conjugate(robot.poses(0.0)[0])
    print("| Minute | Resident MB | Median error, mm | Not finite |\n|---|---|---|---|")
    for minute in range(minutes):
        errors = []
        for t in 60 * minute + np.arange(1800) / 30:
            world_from_camera = dq.multiply(robot.poses(t)[0], home)
            if t % 47 > 2:  # the odometry drops out
                tracker.add_odometry(Odometry(EPOCH_S + t, world_from_camera))
            world = np.array([bodies.poses(t)[0], dock])
            truth = dict(
                zip(targets, dq.multiply(dq.conjugate(world_from_camera), world), strict=True)
            )
            seen = {}
            for target, pose in truth.items():
                pixels = rng.normal(camera.project(dq.transform_points(pose, points)), 0.4)
                pixels += (rng.random((4, 1)) < 0.01) * rng.normal(0, 60, (4, 2))
                count = 0 if t % 31 < 3 else 2 if t % 13 < 1 else 4  # lost, and half hidden
                seen[target.name] = Points(range(count), pixels[:count])
            for e in tracker.track_points(EPOCH_S + t, seen, camera):
                numbers = (e.position, e.orientation, e.velocity, e.spin, e.covariance)
                broken += not all(np.isfinite(x).all() for x in numbers)
                errors.append(pose_errors(dq.pose(e.orientation, e.position), truth[e.target])[0])
            broken += "numerics" in tracker.notices
        memory.append(resident_mb())
        if minute == 0 or (minute + 1) % 10 == 0:
            print(f"| {minute + 1} | {memory[-1]:.1f} | {np.median(errors) * 1e3:.2f} | {broken} |")
    return int(broken > 0 or memory[-1] - memory[0] > MAX_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 60))
