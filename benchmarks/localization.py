"""What `localize_on` costs as the map grows, and whether its memory stays flat.

The cost is that of one lap of the scenario `hall`, whose map is filled up with tags of other
halls, so that the same tags are in view. The two maps take each image in turn.

For the memory, a robot circles a round building with 1,000 tags on its wall, and is given their
corners. It passes a new tag every second, so the filter must keep letting go of old ones.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections import deque
from dataclasses import replace

import numpy as np
from endurance import EPOCH_S, MAX_GROWTH_MB, pose, resident_mb
from stage import one_thread

from dq_ukf_tracker import Camera, Marker, Odometry, Points, Settings, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.scenario import read_scenario
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.simulation.scenario import ROBOT, Scenario
from dq_ukf_tracker.simulation.view import in_view
from dq_ukf_tracker.vision.markers.targets import LayoutError

SIZES = 20, 1000
MOST_RATIO = 2.0
FAMILY = "DICT_6X6_1000"  # tag36h11 has only 587 codes
NOISE_PX, RANGE_M = 0.3, 9.0
SPACING_M, SPEED, WALL_M, RATE_HZ = 1.0, 1.0, 2.0, 15  # of the round building; m/s
ODOMETRY_SCALE = 1.02


def tracker_on(markers: list[Marker], base_from_camera: np.ndarray, error: LayoutError) -> Tracker:
    target = Target("map", tuple(markers), motion="static", layout_error=error, up="z")
    tracker = Tracker(Targets((target,)), Settings(localize_on="map"))
    tracker.add_transform("base_link", "optical", base_from_camera)
    return tracker


def corners_seen(
    markers: list[Marker], camera: Camera, camera_from_map: np.ndarray, rng: np.random.Generator
) -> dict[str, Points]:
    corners = dq.transform_points(camera_from_map, np.concatenate([m.corners for m in markers]))
    visible = in_view(camera, corners) & (corners[:, 2] < RANGE_M)
    whole = visible.reshape(-1, 4).all(axis=1).repeat(4)
    ids = np.ravel([4 * marker.id + np.arange(4) for marker in markers])[whole]
    pixels = camera.project(corners[whole])
    return {"map": Points(ids.tolist(), pixels + rng.normal(0, NOISE_PX, pixels.shape))}


def filled_up(markers: list[Marker], count: int) -> list[Marker]:
    """With copies of the hall in rows beside it, each with ids of its own."""
    filled = []
    for number in range(count):
        hall, index = divmod(number, len(markers))
        shift = pose([0, 0, 0], [11.0 * (hall % 11), 8.0 * (hall // 11), 0])
        place = dq.multiply(shift, markers[index].target_from_marker)
        filled.append(Marker(FAMILY, number, markers[index].size, place))
    return filled


def lap(hall: Scenario, from_images: bool) -> float:
    """Prints a row for each size of map. Returns the ratio of their costs."""
    (body,), rng = hall.bodies, np.random.default_rng(0)
    true = filled_up(list(body.target.markers), len(body.target.markers))
    renderer, odometry = Renderer(hall.camera, hall.appearance), deque(hall.odometry_times)
    mount, error = hall.base_from_camera, body.target.layout_error
    trackers = [tracker_on(filled_up(list(body.told.markers), n), mount, error) for n in SIZES]
    seconds, misses = np.zeros(len(SIZES)), [[] for _ in SIZES]
    for t in hall.times.tolist():
        while odometry and odometry[0] < t + 1 / hall.rate:
            sample = hall.odometry(odometry.popleft())
            for tracker in trackers:
                tracker.add_odometry(sample)
        truths = hall.truths(t)
        if from_images:
            seen = renderer.render((marker, truths["map"][1].pose) for marker in true)
        else:
            seen = corners_seen(true, hall.camera, truths["map"][1].pose, rng)
        for index in rng.permutation(len(SIZES)):  # the second finds the caches warm
            tracker, start = trackers[index], time.process_time()
            track = tracker.track_image if from_images else tracker.track_points
            track(t, seen, hall.camera, "optical")
            robot = tracker.robot_in_map()
            seconds[index] += time.process_time() - start
            if robot:
                misses[index].append(math.dist(robot.position, truths[ROBOT][1].position))
    for size, spent, own in zip(SIZES, seconds, misses, strict=True):
        print(
            f"| {'Images' if from_images else 'Points'} | {size} |"
            f" {1e3 * spent / len(hall.times):.2f} | {spent / seconds[0]:.2f} |"
            f" {len(own) / len(hall.times):.1%} | {1e3 * np.median(own):.0f} |",
            flush=True,
        )
    return seconds[-1] / seconds[0]


def endure(hall: Scenario, minutes: int) -> float:
    """Prints its table. Returns by how many MB the memory grew after the first minute."""
    count, rng = SIZES[-1], np.random.default_rng(0)
    radius = count * SPACING_M / math.tau - WALL_M

    def along(metres: float) -> np.ndarray:
        """On the robot's circle, with x ahead and the wall to the right."""
        angle = metres / radius
        return pose([0, 0, angle], [radius * math.sin(angle), radius * (1 - math.cos(angle)), 0])

    step_m, error = math.tau * radius / count, LayoutError(0.01, 0.017)
    on_wall = dq.multiply(
        pose([0, 0, math.pi], [0, -WALL_M, 0.7]), pose([math.pi / 2, 0, 0], [0] * 3)
    )
    true = [Marker(FAMILY, i, 0.25, dq.multiply(along(i * step_m), on_wall)) for i in range(count)]
    taped = replace(hall.bodies[0], target=Target("map", tuple(true)), tape_error=error).told
    tracker, memory = tracker_on(list(taped.markers), hall.base_from_camera, error), []
    print("| Minute | Resident MB | CPU ms per image | Median error, mm |\n" + "|---" * 4 + "|")
    for minute in range(1, minutes + 1):
        misses, spent = [], 0.0
        for t in np.arange(60 * RATE_HZ * (minute - 1), 60 * RATE_HZ * minute) / RATE_HZ:
            base, passed = along(SPEED * t), int(SPEED * t / step_m)
            ahead = [true[(passed + k) % count] for k in range(int(RANGE_M / step_m) + 2)]
            camera_from_map = dq.conjugate(dq.multiply(base, hall.base_from_camera))
            seen = corners_seen(ahead, hall.camera, camera_from_map, rng)
            believed, start = along(ODOMETRY_SCALE * SPEED * t), time.process_time()
            tracker.add_odometry(Odometry(EPOCH_S + t, believed, child_frame_id="base_link"))
            tracker.track_points(EPOCH_S + t, seen, hall.camera, "optical")
            robot = tracker.robot_in_map()
            spent += time.process_time() - start
            misses.append(math.dist(robot.position, dq.translation(base)) if robot else math.inf)
        memory.append(resident_mb())
        if minute in (1, minutes) or minute % 10 == 0:
            cells = f"{memory[-1]:.1f} | {1e3 * spent / len(misses):.2f}"
            print(f"| {minute} | {cells} | {1e3 * np.median(misses):.0f} |", flush=True)
    return memory[-1] - memory[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "minutes", type=int, nargs="?", default=60, help="of stream time for the memory; 0: none"
    )
    minutes, hall = parser.parse_args().minutes, read_scenario("hall")
    one_thread()
    # First, or a leak could hide in the memory that the laps have freed.
    growth_mb = endure(hall, minutes) if minutes > 0 else 0.0
    print("\n| From | Markers | CPU ms per image | Ratio | With a pose | Median error, mm |")
    print("|---" * 6 + "|")
    ratios = [lap(hall, from_images) for from_images in (True, False)]
    return int(max(ratios) > MOST_RATIO or growth_mb > MAX_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
