"""An hour of 15 Hz images with odometry and TF: does memory stay flat, and every number finite?

A camera on a gimbal sways before a static dock, a free part and an unlisted tag. A short film is
played round and round. The odometry drops out now and then, and the view is blocked for long enough
that every track is lost and begun again.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
from stage import camera_of, one_thread, pose_errors

from dq_ukf_tracker import Marker, Odometry, Status, Target, Targets, Tracker, Unlisted
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.simulation.renderer import Renderer

EPOCH_S = 1.8e9  # stamps as large as a robot's
RATE_HZ, FILM_IMAGES = 15, 60
MAX_GROWTH_MB = 2.0  # after the first minute, in which the histories and the caches fill
CAMERA, FAMILY, SIZE_M = camera_of(640, 480), "tag36h11", 0.16
MARKERS = {name: Marker(FAMILY, i, SIZE_M) for i, name in enumerate(("dock", "part", "tag_2"))}


def pose(rotation: list[float], position: list[float]) -> np.ndarray:
    turn = quaternion.quaternion_from_rotation_vector(np.array(rotation))
    return dq.pose(turn, np.array(position))


def stage_at(index: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """`world_from_base`, `base_from_camera`, and each `camera_from_target`."""
    angle = math.tau * index / FILM_IMAGES
    sine, cosine = math.sin(angle), math.cos(angle)
    base = pose([0.03 * cosine, 0, 0.1 * sine], [0.1 * sine, 0.05 * cosine, 0.1 * cosine])
    mount = pose([0, 0.05 * math.sin(2 * angle), 0], [0, 0, 0.1])
    in_world = {
        "dock": pose([2.8, 0, 0.5], [-0.35, -0.15, 1.4]),
        "part": pose([2.7, 0.2 * sine, -0.4], [0.3 + 0.08 * cosine, -0.15 + 0.08 * sine, 1.3]),
        "tag_2": pose([-2.7, 0.2, 0.3], [0, 0.25, 1.3]),
    }
    back = dq.conjugate(dq.multiply(base, mount))
    return base, mount, {name: dq.multiply(back, place) for name, place in in_world.items()}


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=int, nargs="?", default=60, help="of stream time")
    minutes = parser.parse_args().minutes
    one_thread()
    renderer, stages = Renderer(CAMERA), [stage_at(index) for index in range(FILM_IMAGES)]
    film = [renderer.render((MARKERS[n], p) for n, p in truth.items()) for *_, truth in stages]
    blocked = renderer.render([])
    dock = Target("dock", (MARKERS["dock"],), motion="static")
    tracker = Tracker(Targets((dock, Target("part", (MARKERS["part"],))), Unlisted(FAMILY, SIZE_M)))
    memory, broken = [], 0
    print("| Minute | Resident MB | CPU ms per image | Recall | Median error, mm | Not finite |")
    print("|---" * 6 + "|")
    for minute in range(1, minutes + 1):
        errors, shown, start = [], 0, time.process_time()
        for index in range(60 * RATE_HZ * (minute - 1), 60 * RATE_HZ * minute):
            t, (base, mount, truth) = index / RATE_HZ, stages[index % FILM_IMAGES]
            if t % 47 < 45:
                tracker.add_odometry(Odometry(EPOCH_S + t, base, child_frame_id="base"))
            tracker.add_transform("base", "optical", mount, EPOCH_S + t)
            in_view = t % 31 < 28
            image, shown = film[index % FILM_IMAGES] if in_view else blocked, shown + in_view
            for e in tracker.track_image(EPOCH_S + t, image, CAMERA, "optical"):
                numbers = (e.position, e.orientation, e.velocity, e.spin, e.covariance)
                broken += not math.isfinite(sum(x.sum() for x in numbers))
                if e.status is Status.TRACKING:
                    errors.append((e.orientation, e.position, truth[e.target.name]))
            broken += "numerics" in tracker.notices
        ms = 1e3 * (time.process_time() - start) / (60 * RATE_HZ)
        orientations, positions, true_poses = map(np.array, zip(*errors, strict=True))
        mm = 1e3 * np.median(pose_errors(dq.pose(orientations, positions), true_poses)[:, 0])
        memory.append(resident_mb())
        if minute in (1, minutes) or minute % 10 == 0:
            recall = len(errors) / (shown * len(MARKERS))
            cells = f"{memory[-1]:.1f} | {ms:.1f} | {recall:.1%} | {mm:.2f} | {broken}"
            print(f"| {minute} | {cells} |", flush=True)
    return int(broken > 0 or memory[-1] - memory[0] > MAX_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
