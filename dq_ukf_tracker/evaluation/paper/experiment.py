"""The numerical example of Andrews and Morgansen (arXiv:2605.02054), over many noise draws."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...estimation.dynamics import RelativeDynamics
from ...estimation.measurements import PointModel
from ...estimation.state import ROTATION, parts_from_state, state_from_parts
from ...estimation.ukf import DualQuaternionUKF
from ...files.config.scenario import read_scenario
from ...simulation.scenario import Scenario
from ...simulation.trajectories import Motion, Trajectory
from ...tracking.estimate import Estimate
from ...tracking.paper import INITIAL_SPREAD, PIXEL_NOISE, PROCESS_NOISE
from ...tracking.points import Points
from ...tracking.tracker import Tracker
from ...vision.markers.targets import Target, Targets
from ...vision.measurement.pnp import solve_pnp
from ..metrics import FLIP_RAD, Json, Track, accuracy, compare
from ..series import Series
from ..tables import Table, number, percent
from ..truth import Truth

PNP, PUBLISHED, DEFAULT = "SQPnP", "paper's filter", "our default"
SETTLED_S = 1.0  # a run strays if it is off by more than `FLIP_RAD` after this
_DIFFERENCE_S = 1e-4  # for the true accelerations

# One frame: the ids of the points seen, and their pixels (draws, n, 2).
_Frame = tuple[list[int], Array]

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Experiment:
    scenario: Scenario
    counts: Array  # (frames,): the points seen
    methods: dict[str, list[Track]]  # one track for each noise draw


def run_experiment(
    draws: int, seed: int = 0, on_frame: Callable[[], object] = lambda: None
) -> Experiment:
    """Every method gets the same pixels. A draw does not depend on how many others there are."""
    scenario = read_scenario("flyby").with_marker_centres()
    body, times = scenario.bodies[0], scenario.times
    randoms = [np.random.default_rng([seed, draw]) for draw in range(draws)]
    frames = []
    for t in times:
        ids, exact = scenario.pixels(body, t)
        frames.append((ids, np.array([random.normal(exact, PIXEL_NOISE) for random in randoms])))
    twist_errors = np.array([random.normal(0, INITIAL_SPREAD[6:]) for random in randoms])

    poses = _pnp(scenario, frames)
    unknown = np.full((len(times), 3), np.nan)
    series = {
        PNP: [
            Series(times, Motion(dq.translation(run), dq.real(run), unknown, unknown))
            for run in poses.swapaxes(0, 1)
        ],
        PUBLISHED: _published(scenario, frames, poses[0], twist_errors),
        DEFAULT: _default(scenario, frames, on_frame),
    }
    truth = Truth(Series(times, scenario.truth(body, times)))
    methods = {
        method: [compare(times, {method: run}, truth).tracks[method] for run in runs]
        for method, runs in series.items()
    }
    return Experiment(scenario, np.array([len(ids) for ids, _ in frames]), methods)


def monte_carlo(experiment: Experiment) -> Json:
    """Each method's errors on frames of 4, 3 and 2 points apart, and on all of them."""
    counts, settled = experiment.counts, experiment.scenario.times >= SETTLED_S
    groups = {str(n): counts == n for n in (4, 3, 2)} | {"all": counts > 0}
    result = {}
    for method, tracks in experiment.methods.items():
        errors = np.array([track.error for track in tracks])
        covariances = [c for track in tracks if (c := track.series.covariance) is not None]
        by_points = {}
        for name, rows in groups.items():
            covariance = np.vstack([c[rows] for c in covariances]) if covariances else None
            figures = accuracy(errors[:, rows].reshape(-1, 12), covariance)
            del figures["flips"]  # spells mean nothing across draws
            by_points[name] = {
                "availability": figures["frames"] / errors[:, rows, 0].size,
                **figures,
            }
        strayed = (np.linalg.norm(errors[:, settled, ROTATION], axis=-1) > FLIP_RAD).any(axis=1)
        result[method] = {"draws": len(tracks), "strayed": int(strayed.sum()), "points": by_points}
    return result


def monte_carlo_table(results: Json) -> Table:
    rows = []
    for points in next(iter(results.values()))["points"]:
        for method, result in results.items():
            figures, strayed = result["points"][points], f"{result['strayed']} of {result['draws']}"
            rows.append(
                [
                    points,
                    method,
                    percent(figures["availability"]),
                    *(
                        number((figures[name] or {}).get(key), decimals=3)
                        for name in ("position", "rotation")
                        for key in ("rmse", "median")
                    ),
                    percent((figures["pose_nees"] or {}).get("inside_99")),
                    strayed if points == "all" else "",
                ]
            )
    groups = [
        ("", ["points", "method", "solved"]),
        ("position, m", ["RMSE", "median"]),
        ("rotation, rad", ["RMSE", "median"]),
        ("poses in", ["99% bound"]),
        ("draws that", ["strayed"]),
    ]
    return Table(groups, rows)


def _points(scenario: Scenario, ids: list[int]) -> Array:
    return np.array([scenario.bodies[0].target.points[i] for i in ids])


def _pnp(scenario: Scenario, frames: list[_Frame]) -> Array:
    """Dual poses (frames, draws, 8); NaN where there is none."""
    solved = [
        [solve_pnp(_points(scenario, ids), seen) for seen in scenario.camera.bearings(pixels)]
        for ids, pixels in frames
    ]
    return np.array([[np.full(8, np.nan) if p is None else p for p in row] for row in solved])


def _published(
    scenario: Scenario, frames: list[_Frame], first_poses: Array, twist_errors: Array
) -> list[Series]:
    """One plain DQ-UKF, told both bodies' true accelerations and started near the true twist."""
    body, times, dt = scenario.bodies[0], scenario.times, 1 / scenario.rate
    true = scenario.truth(body, 0.0)
    velocity, spin = true.velocity + twist_errors[:, :3], true.spin + twist_errors[:, 3:]
    start = state_from_parts(dq.translation(first_poses), dq.real(first_poses), velocity, spin)
    spread = np.broadcast_to(np.diag(INITIAL_SPREAD**2), (len(start), 12, 12))
    ukf = DualQuaternionUKF(start, spread, alpha=1e-3, beta=2.0, kappa=0.0)
    states, covariances = [ukf.state], [ukf.covariance]
    for before, (ids, pixels) in zip(times, frames[1:], strict=False):
        _, target_acceleration = _dual_rates(body.trajectory, before)
        camera = _dual_rates(scenario.camera_trajectory, before)
        ukf.predict(
            RelativeDynamics(dt, *camera, target_acceleration), dt * np.diag(PROCESS_NOISE**2)
        )
        model = PointModel(_points(scenario, ids), scenario.camera.project)
        ukf.update(pixels.reshape(len(pixels), -1), model, PIXEL_NOISE**2)
        states.append(ukf.state)
        covariances.append(ukf.covariance)
    return [
        Series(times, Motion(*parts_from_state(run)), covariance)
        for run, covariance in zip(np.stack(states, 1), np.stack(covariances, 1), strict=True)
    ]


def _dual_rates(trajectory: Trajectory, t: float) -> tuple[Array, Array]:
    """A body's dual velocity and dual acceleration, in its own frame."""
    twist = trajectory(t + _DIFFERENCE_S * np.array([-1, 0, 1])).body_twist
    before, now, after = dq.velocity(twist[:, 3:], twist[:, :3])
    return now, (after - before) / (2 * _DIFFERENCE_S)


def _default(
    scenario: Scenario, frames: list[_Frame], on_frame: Callable[[], object]
) -> list[Series]:
    """The tracker as shipped. It gets pixels and odometry, and not even the target's inertia."""
    names = [f"draw_{draw}" for draw in range(len(frames[0][1]))]
    layout = scenario.bodies[0].target.points
    tracker = Tracker(Targets(tuple(Target(name, points=layout) for name in names)))
    estimates: dict[str, list[Estimate]] = {name: [] for name in names}
    odometry, sent = scenario.odometry_times.tolist(), 0
    for t, (ids, pixels) in zip(scenario.times.tolist(), frames, strict=True):
        while sent < len(odometry) and (not sent or odometry[sent - 1] < t):
            # Points carry no frame's name, so the odometry must not name the optical frame either.
            tracker.add_odometry(replace(scenario.odometry(odometry[sent]), child_frame_id=""))
            sent += 1
        seen = {name: Points(ids, draw) for name, draw in zip(names, pixels, strict=True)}
        for estimate in tracker.track_points(t, seen, scenario.camera):
            estimates[estimate.target.name].append(estimate)
        for notice in tracker.notices.values():
            log.warning(notice)
        on_frame()
    return [Series.from_estimates(run) for run in estimates.values()]
