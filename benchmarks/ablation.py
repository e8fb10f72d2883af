"""What each of the estimator's factors is worth: switch it off, and see what gets worse.

python benchmarks/ablation.py [FOLDER ...] [--only FACTOR ...]

Each folder has real corners of one target: points.csv, targets.yaml and camera.yaml. A factor that
cannot be switched off, such as a prior, is moved by a factor of three or more instead.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from ablation_sets import DataSet, recorded, simulations
from scipy.stats import chi2
from stage import one_thread

from dq_ukf_tracker import Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.kernels.filter.factors import tuned
from dq_ukf_tracker.targets.process_noise import mode_set

OFF = {
    "unforeseen": 1e-12,
    "linear_reach": 3.0,
    "vague": 3.0,
    "noise_levels": 4,
    "quietest_walk": 0.01,
    "level_ratio": 2.0,
    "spin_walk": 1.0,
    "weak_axis_walk": 1.0,
    "change_rate": 2.0,
    "level_odds": 1.0,
    "distrust_odds": 1.0,
    "odometry_wander": 1e-9,
    "live_probability": 0.0,
    "first_speed": 3.0,
    "motion_memory_s": 0.01,
    "wrong_chance": 1e-300,
    "wrong_spread": 1.0,
    "nonlinearity": 1e9,
    "first_noise_doubt": 0.01,
    "noise_drift": 3,
    "full_radius_px": 1.0,
    "least_stretch": 0.0,
    "first_bias": 0.0,
    "bias_radii": 0.01,
    "bias_memory_views": 1.0,
    "bias_sigmas": 0.0,
    "still_sigmas": 0.0,
    "settling_images": 1e9,
    "flatness": 1e-9,
    "mirror_period_s": 1e9,
    "motion_share": 1.0,
    "least_odds": 1e-6,
    "switch_odds": 1.0,
    "first_readout_s": 1e-6,
    "first_offset_s": 1e-6,
    "zero_odds": 0.0,
    "time_drift": 0.0,
    "most_time_gain": 1e9,
}
PARTS = ("position", "rotation", "velocity", "spin")
ELLIPSOIDS = ("poses", "twists")
LEAST_RATIO, LEAST_SHARE = 0.04, 0.02  # smaller changes are not listed


def score(data: DataSet) -> np.ndarray:
    """The errors of `PARTS`, and the shares of `ELLIPSOIDS` inside their 99% bound.

    An error is the RMS after the first half second, or the mean on real data, whose judge errs too.
    """
    tracker, estimates, odometry = Tracker(data.targets, data.settings), [], data.odometry[::-1]
    for t, seen in data.frames:
        while odometry and odometry[-1].t < t + 0.2:
            tracker.add_odometry(odometry.pop())
        estimates += tracker.track_points(t, seen, data.camera)
    judged = [e for e in estimates if e.t > 0.5 and (e.target.name, e.t) in data.truth]
    poses, twists = map(
        np.array, zip(*(data.truth[e.target.name, e.t] for e in judged), strict=True)
    )
    ours = np.array([np.r_[e.orientation, e.position, e.velocity, e.spin] for e in judged])
    errors = np.c_[lift_pose(dq.pose(ours[:, :4], ours[:, 4:7]), poses), twists - ours[:, 7:]]
    sizes, power = np.linalg.norm(errors.reshape(-1, 4, 3), axis=-1), 1 if data.is_real else 2
    covariances, shares = np.array([e.covariance for e in judged]), []
    for part in np.s_[:6], np.s_[6:]:
        scaled = np.linalg.solve(covariances[:, part, part], errors[:, part, None])[..., 0]
        nees = (errors[:, part] * scaled).sum(axis=1)
        shares.append(np.mean(nees < chi2.ppf(0.99, 6)) if np.isfinite(nees).all() else np.nan)
    return np.r_[np.mean(sizes**power, axis=0) ** (1 / power), shares]


def changes(before: np.ndarray, after: np.ndarray) -> str:
    """The error that changed most, and the share that fell most."""
    ratios, falls = after[:4] / before[:4], before[4:] - after[4:]
    part, which = np.nanargmax(np.abs(np.log(ratios))), np.nanargmax(falls)
    words = [f"{PARTS[part]} {ratios[part] - 1:+.0%}"] * int(abs(ratios[part] - 1) > LEAST_RATIO)
    if falls[which] > LEAST_SHARE:
        words.append(
            f"{ELLIPSOIDS[which]} inside {before[4 + which]:.0%} to {after[4 + which]:.0%}"
        )
    return ", ".join(words)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="*", choices=OFF, default=list(OFF), metavar="FACTOR")
    parser.add_argument("--images", type=int, default=600, help="the most to use of each folder")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    one_thread()
    sets = dict(simulations(args.seed))
    for folder in args.folders:
        sets |= recorded(folder, args.images)
    usual = {name: score(data) for name, data in sets.items()}
    print(f"| Set | {' | '.join(PARTS + ELLIPSOIDS)} |\n|{'---|' * 7}")
    for name, figures in usual.items():
        print(f"| {name} | {' | '.join(f'{x:.3g}' for x in figures)} |")
    print("\n| Factor | Value | Changed to | Effect |\n|---|---|---|---|")
    for factor in args.only:
        value = getattr(tuned, factor)
        setattr(tuned, factor, OFF[factor])
        mode_set.cache_clear()
        effects = {name: changes(usual[name], score(data)) for name, data in sets.items()}
        setattr(tuned, factor, value)
        told = "; ".join(f"{name}: {effect}" for name, effect in effects.items() if effect)
        print(f"| `{factor}` | {value:g} | {OFF[factor]:g} | {told or 'none'} |", flush=True)


if __name__ == "__main__":
    main()
