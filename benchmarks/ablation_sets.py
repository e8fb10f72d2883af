"""The data sets of the ablation: simulations, and real corners that judge themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from stage import camera_of

from dq_ukf_tracker import (
    Camera,
    Odometry,
    Points,
    Settings,
    Target,
    Targets,
    read_calibration,
    read_targets,
)
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.state import lift_pose, retract_pose
from dq_ukf_tracker.files.recordings.observations import observations_recording
from dq_ukf_tracker.vision.markers.marker import UNIT_CORNERS
from dq_ukf_tracker.vision.measurement.pnp import solve_pnp

CAMERA, RATE, SECONDS = camera_of(1280, 1024), 30, 6
SQUARE = UNIT_CORNERS / np.ptp(UNIT_CORNERS[:, 0])
CUBE = np.vstack([SQUARE + np.array([0, 0, side]) for side in (-0.5, 0.5)])
EXACT_LENS = Settings(calibration_error=0, size_error=0)
HIDDEN_S, HIDDEN_EVERY_S = 0.6, 3.0

Motion = Callable[[float], np.ndarray]  # the dual poses (targets, 8) at a time


@dataclass
class DataSet:
    """`truth` has, by target and stamp, a dual pose and a twist (6,) that is NaN if unknown."""

    targets: Targets
    camera: Camera
    frames: list[tuple[float, dict[str, Points]]]
    truth: dict[tuple[str, float], tuple[np.ndarray, np.ndarray]]
    settings: Settings = field(default_factory=Settings)
    odometry: list[Odometry] = field(default_factory=list)
    is_real: bool = False


def swaying(rng, count, at, tilt, shift, turn, hertz) -> Motion:
    rates = 2 * np.pi * hertz * rng.uniform(0.4, 1, (2, count, 6))
    phases, sizes = rng.uniform(0, 7, (2, count, 6)), np.repeat([shift, turn], 3) / 2
    middle = np.array([*at, tilt, 0, 0])
    return lambda t: retract_pose(dq.IDENTITY, middle + sizes * np.sin(rates * t + phases).sum(0))


def seen_from(camera: Motion, targets: Motion) -> Motion:
    return lambda t: dq.multiply(dq.conjugate(camera(t)), targets(t))


def is_hidden(t: float) -> bool:
    return t % HIDDEN_EVERY_S > HIDDEN_EVERY_S - HIDDEN_S


def film(
    rng, motion, points, noise_px, hides=False, wrong=0.0, bias_px=0.0, readout_s=0.0, kind="free"
) -> DataSet:
    """`wrong` is the share of outliers, and `bias_px` each corner's own lasting error."""
    names = [str(i) for i in range(len(motion(0.0)))]
    bias = rng.normal(0, bias_px, (len(names), len(points), 2))
    frames, truth = [], {}
    for t in (np.arange(SECONDS * RATE) / RATE).tolist():
        pixels, later = (
            CAMERA.project(dq.transform_points(motion(s), points)) for s in (t, t + 1e-4)
        )
        pixels += readout_s * CAMERA.row_shares(pixels[..., 1:]) * (later - pixels) / 1e-4
        pixels += bias + rng.normal(0, noise_px, pixels.shape)
        pixels += (rng.random((*pixels.shape[:2], 1)) < wrong) * rng.normal(0, 40, pixels.shape)
        seen = {
            name: Points(range(len(points)), own) for name, own in zip(names, pixels, strict=True)
        }
        frames.append((t, {} if hides and is_hidden(t) else seen))
        twists = lift_pose(motion(t), motion(t + 1e-4)) / 1e-4
        truth |= {(n, t): (p, v) for n, p, v in zip(names, motion(t), twists, strict=True)}
    targets = tuple(Target(name, points=dict(enumerate(points)), motion=kind) for name in names)
    return DataSet(Targets(targets), CAMERA, frames, truth, Settings() if bias_px else EXACT_LENS)


def docking(rng: np.random.Generator, bumps_rad: float) -> DataSet:
    """Static targets. Odometry is 40 ms out of step, and knows nothing of the floor's bumps."""
    weave = swaying(rng, 1, (0, 0, 0), 0, 0.2, 0.15, 0.5)
    bumps = swaying(rng, 1, (0, 0, 0), 0, bumps_rad / 3, bumps_rad, 5)
    docks = swaying(rng, 3, (0, 0, 2.5), 0.5, 0.5, 0.2, 0)
    motion = seen_from(lambda t: dq.multiply(weave(t), bumps(t)), docks)
    data = film(rng, motion, 0.16 * SQUARE, 0.15, hides=True, kind="static")
    data.odometry = [
        Odometry(t - 0.04, pose=weave(t)[0]) for t in np.arange(-0.3, 6.4, 0.02).tolist()
    ]
    return data


def simulations(seed: int) -> Iterator[tuple[str, DataSet]]:
    rng = np.random.default_rng(seed)
    small = swaying(rng, 6, (0, 0, 2), 0, 0.1, 0.35, 0.2)
    yield "small tag", film(rng, small, 0.09 * SQUARE, 0.3)
    held = swaying(rng, 4, (0, 0, 1), 0.3, 0.1, 0.4, 1.0)
    yield "hand-held", film(rng, held, 0.1 * CUBE, 0.5, hides=True, wrong=0.03)
    waved = seen_from(
        swaying(rng, 1, (0, 0, 0), 0, 0.03, 0.2, 1.5),
        swaying(rng, 3, (0, 0, 1.5), 0.5, 0.4, 0.2, 0),
    )
    yield "waved camera", film(rng, waved, 0.15 * SQUARE, 0.1, bias_px=0.2, readout_s=0.025)
    resting = swaying(rng, 8, (0, 0, 2), 0.4, 0.3, 0.2, 0)
    yield "at rest", film(rng, resting, 0.07 * SQUARE, 0.05, bias_px=0.2)
    yield "smooth floor", docking(rng, 0.0)
    yield "bumpy floor", docking(rng, 0.008)


def recorded(folder: Path, most_images: int) -> Iterator[tuple[str, DataSet]]:
    """From a folder with points.csv, targets.yaml of one target, and camera.yaml.

    PnP on an image of at least two markers judges two runs: the whole target while it is hidden for
    a while or for one image, and each of its most often seen markers tracked alone.
    """
    targets = read_targets(folder / "targets.yaml")
    camera, target = read_calibration(folder / "camera.yaml").camera(), targets.listed[0]
    recording = observations_recording(folder / "points.csv", targets, {"": camera})
    images = [(frame[0], frame[1].get(target.name)) for frame in recording.frames][:most_images]
    images = [(t - images[0][0], seen) for t, seen in images if seen is not None]
    places = {4 * m.id + i: c for m in target.markers for i, c in enumerate(m.corners)}
    places |= target.points
    poses = {}
    for t, seen in images:
        points = np.array([places[i] for i in seen.ids])
        if (
            len(points) >= 8
            and (pose := solve_pnp(points, camera.bearings(seen.readings))) is not None
        ):
            poses[t] = pose, np.full(6, np.nan)

    hidden = {t for k, (t, _) in enumerate(images) if is_hidden(t) or k % 10 == 9}
    frames = [(t, {} if t in hidden else {target.name: seen}) for t, seen in images]
    truth = {(target.name, t): pose for t, pose in poses.items() if t in hidden}
    yield f"{folder.name}, hidden", DataSet(targets, camera, frames, truth, is_real=True)

    counts = np.bincount(np.concatenate([np.array(seen.ids) // 4 for _, seen in images]))
    alone, frames, truth = [], [(t, {}) for t, _ in images], {}
    for marker in np.argsort(-counts)[:3].tolist():
        ids = list(range(4 * marker, 4 * marker + 4))
        alone.append(Target(str(marker), points={i: places[i] for i in ids}))
        for (t, seen), (_, shown) in zip(images, frames, strict=True):
            if set(ids) <= set(seen.ids):
                shown[str(marker)] = Points(
                    ids, seen.readings[[list(seen.ids).index(i) for i in ids]]
                )
                truth |= {(str(marker), t): poses[t]} if t in poses else {}
    yield (
        f"{folder.name}, one marker",
        DataSet(Targets(tuple(alone)), camera, frames, truth, is_real=True),
    )
