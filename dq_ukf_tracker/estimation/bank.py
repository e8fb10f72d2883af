"""One frame's work for every target at once: predict, branch, update, weigh and prune."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.quaternion import rotate, vector_cross
from ..arrays import Array, apply, squared_norm, transpose
from .agility import MODE_COUNT, Agility
from .frame_fit import Fit, Frames, fit_frames, local, scatter
from .hypotheses import Hypotheses, chi_square, covariance_about, survivors
from .measurements import Observation, Sensor
from .mirror import Plane, mirrored, plane_through
from .mixture import Mixture
from .motion import Motion, Step
from .noise import NoiseLevel
from .rows import Rows, join
from .state import POSE, POSITION, ROTATION, dual_pose, lift, lift_pose, with_pose

# Points are judged as if every mode had this much more probability, so that the first frame of a
# manoeuvre is not taken for wrong points.
_MODE_FLOOR = 0.001
# Near the frontal view a track may slip to the mirror pose at this rate, per second.
_SLIP_RATE = 10.0
_NEAR_FRONTAL_SIGMAS = 4.0
# Anywhere else the mirror pose is tried this often, s, with this probability.
_PROBE_S, _PROBE_CHANCE = 0.5, 1e-4
_SURPRISE_CHANCE = 1e-3  # that a target is not where its motion could have taken it
# Beyond this standard deviation, rad, a prediction may lead the update to the wrong minimum.
_VAGUE_RAD = 0.3
_SWITCH_ODDS = 3.0  # a rival must be this much more probable to be reported instead
# A frame fixes the pose if, alone, it leaves no axis less sure than this: radians, or ranges.
_FIXED_SIGMA = 0.35
_WELL_SPREAD = 0.2  # points whose width is this share of their length


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one frame did for one target."""

    accepted: Array  # (g,) bool
    fixes_pose: bool
    residual: float
    geometry: Array  # as in `Fit`


@dataclass(eq=False)
class Body:
    """What the bank keeps of a target besides its hypotheses."""

    static: bool = False
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))  # zero if unknown
    noise: NoiseLevel = field(default_factory=NoiseLevel)
    plane: Plane | None = None  # of the points seen when the mirror pose was last tried
    since_probe_s: float = 0.0
    reported: int = -1  # the serial of the hypothesis on show


@dataclass
class _Updated(Rows):
    hypotheses: Hypotheses
    fit: Fit


class Bank:
    """`guess_poses` gives the poses that an observation alone could mean."""

    def __init__(self, guess_poses: Callable[[Observation], list[Array]]) -> None:
        self.agility = Agility()
        self.learns_noise = True
        self.bodies: list[Body] = []
        self._guess_poses = guess_poses
        self._serials = itertools.count()
        self._dt = 0.0
        self.hypotheses = self._fresh(np.zeros((0, 16)), np.zeros(0, int))

    def predict(self, step: Step) -> None:
        self._dt = step.dt
        if not self.bodies:
            return
        old = self.hypotheses
        filters = self._predicted(old, step)
        continuous = np.ones(len(old.owner), bool)
        self.hypotheses = replace(old, filters=filters, parent=old.serial, continuous=continuous)

    def update(self, observations: Mapping[Body, Observation]) -> dict[Body, Outcome]:
        """Take in a frame. A new body joins `bodies` if the frame fixes its pose."""
        known = len(self.bodies)
        self.bodies += [body for body in observations if body not in set(self.bodies[:known])]
        kinds: dict[tuple, dict[int, Observation]] = defaultdict(dict)
        for owner, body in enumerate(self.bodies):
            body.since_probe_s += self._dt
            if (seen := observations.get(body)) is not None:
                # Very different sizes go apart, or padding would be most of the work.
                size = len(seen.points).bit_length() // 2
                kinds[seen.sensor, seen.readings.shape[1:], size][owner] = seen
        outcomes: dict[Body, Outcome] = {}
        batches, rest = [], self.hypotheses
        for (sensor, *_), group in kinds.items():
            mine = np.array([owner in group for owner in rest.owner.tolist()], bool)
            prior, rest = (rest if mine.all() else rest.take(mine)), rest.take(~mine)
            batches.append(self._update_kind(prior, sensor, group, outcomes))
        if len(batches) == 1 and not len(rest.owner):
            self.hypotheses = batches[0]
        elif batches:
            joined = join([*batches, rest])
            self.hypotheses = joined.take(np.argsort(joined.owner, kind="stable"))
        self.drop(
            [b for b in self.bodies[known:] if not (b in outcomes and outcomes[b].fixes_pose)]
        )
        return outcomes

    def drop(self, bodies: list[Body]) -> None:
        if bodies:
            kept = np.array([body not in bodies for body in self.bodies])
            self.bodies = list(itertools.compress(self.bodies, kept))
            self.hypotheses = self.hypotheses.take(kept[self.hypotheses.owner])
            self.hypotheses.owner = (np.cumsum(kept) - 1)[self.hypotheses.owner]

    def report(self, step: Step | None = None) -> tuple[Array, Array]:
        """Each body's state and its covariance, rivals included; after `step`, if one is given."""
        hypotheses = self.hypotheses
        if step is not None:
            hypotheses = replace(hypotheses, filters=self._predicted(hypotheses, step))
        chosen = self.chosen(hypotheses)
        return hypotheses.filters.state[chosen], covariance_about(hypotheses, chosen)

    def chosen(self, hypotheses: Hypotheses) -> Array:
        """The row on show for each owner: the most probable, unless it has only just become so."""
        owner = hypotheses.owner
        first = np.flatnonzero(np.concatenate([[True], owner[1:] != owner[:-1]]))
        if len(first) == len(owner):
            return first
        shown = np.array([body.reported for body in self.bodies])[owner] == hypotheses.serial
        return np.lexsort((-hypotheses.log_weight - shown * math.log(_SWITCH_ODDS), owner))[first]

    def expected(self) -> tuple[Array, Array]:
        """Where to look: each body's pose on show, and a covariance that allows for manoeuvres."""
        filters = self.hypotheses.filters.take(self.chosen(self.hypotheses))
        return dual_pose(filters.state), filters.widened_covariance(_MODE_FLOOR)[:, POSE, POSE]

    def _predicted(self, hypotheses: Hypotheses, step: Step) -> Mixture:
        bodies = [self.bodies[owner] for owner in hypotheses.owner.tolist()]
        static, inertia = (
            np.array([b.static for b in bodies]),
            np.array([b.inertia for b in bodies]),
        )
        motion = Motion(step, static, inertia)
        transition = self.agility.transition(step.dt)
        if step.changes_reference:  # what was learned of agility held for the other reference
            transition = np.full_like(transition, 1 / MODE_COUNT)
        noise = motion.noise(self.agility, dq.translation(dual_pose(hypotheses.filters.state)))
        return hypotheses.filters.switched(transition).moved(motion, noise)

    def _update_kind(
        self,
        prior: Hypotheses,
        sensor: Sensor,
        seen: dict[int, Observation],
        outcomes: dict[Body, Outcome],
    ) -> Hypotheses:
        owners = np.array(list(seen))
        guesses = {
            o: self._guess_poses(seen[o]) for o in sorted(set(seen) - set(prior.owner.tolist()))
        }
        for owner, poses in guesses.items():
            if poses:
                self.bodies[owner].noise.begin(scatter(seen[owner], np.array(poses)))
        factors = [self.bodies[owner].noise.factor if self.learns_noise else 1.0 for owner in seen]
        frames = Frames.of(list(seen.values()), factors)

        def updated(hypotheses: Hypotheses, start: Array | None = None) -> _Updated:
            rows = np.searchsorted(owners, hypotheses.owner)
            return _updated(hypotheses, frames.take(rows), sensor, start)

        results, leaders = [], {}
        doubted = set(seen)
        if len(prior.owner):
            results.append(updated(self._with_mirrors(prior, seen)))
            leaders = _leaders(prior)
            doubted -= self._explained(results[0], prior, frames, owners)
        guesses |= {o: self._guess_poses(seen[o]) for o in sorted(doubted - set(guesses))}
        if restarts := self._restarts(prior, leaders, guesses):
            results.append(updated(*restarts))
        if not results:
            return prior
        result = join(results)
        if len(result.hypotheses.owner) > len(set(result.hypotheses.owner.tolist())) or doubted:
            rows, log_weight = survivors(result.hypotheses)
            result = result.take(rows)
            result.hypotheses.log_weight = log_weight
        else:
            result.hypotheses.log_weight = np.zeros(len(result.hypotheses.owner))
        self._conclude(result, frames, owners, seen, outcomes)
        return result.hypotheses

    def _with_mirrors(self, prior: Hypotheses, seen: dict[int, Observation]) -> Hypotheses:
        """Add the mirror image of each leader that may have slipped, or is due for a probe."""
        rows, planes, probes = [], [], []
        for owner, row in _leaders(prior).items():
            body = self.bodies[owner]
            probe = body.since_probe_s >= _PROBE_S
            if probe or body.plane is None:
                points = seen[owner].points.reshape(-1, 3)
                body.plane = plane_through(points) if len(points) > 2 else body.plane
                body.since_probe_s *= not probe
            if body.plane is not None:
                rows.append(row)
                planes.append(body.plane)
                probes.append(probe)
        if not rows:
            return prior
        centre, normal = np.array(planes).swapaxes(0, 1)
        pose = dual_pose(prior.filters.state[rows])
        sight = dq.transform_points(pose, centre[:, None])[:, 0]
        tilt = squared_norm(vector_cross(rotate(dq.real(pose), normal), sight)) / squared_norm(
            sight
        )
        variance = np.einsum("nii->n", prior.filters.covariance[rows][:, ROTATION, ROTATION])
        due = np.array(probes) | (tilt < _NEAR_FRONTAL_SIGMAS**2 * variance / 2)
        if not due.any():
            return prior
        parents = prior.take(np.array(rows)[due])
        plane = Plane(centre[due, None], normal[due, None])
        filters = parents.filters.moved(lambda states: mirrored(states, plane))
        gap = lift(parents.filters.state, filters.state)
        both = parents.filters.covariance + filters.covariance
        slip = -math.expm1(-_SLIP_RATE * self._dt) * np.exp(-0.5 * chi_square(gap, both))
        chance = 0.5 * slip + _PROBE_CHANCE * np.array(probes)[due] + 1e-300
        near = chi_square(gap[:, ROTATION], both[:, ROTATION, ROTATION]) < _NEAR_FRONTAL_SIGMAS**2
        children = Hypotheses(
            filters,
            parents.owner,
            parents.log_weight + np.log(chance),
            self._new_serials(len(chance)),
            parents.parent,
            near,
        )
        return join([prior, children])

    def _explained(
        self, result: _Updated, prior: Hypotheses, frames: Frames, owners: Array
    ) -> set[int]:
        """The owners whose best hypothesis has dealt with the frame beyond doubt."""
        best = np.array(list(_leaders(result.hypotheses).values()))
        owner = result.hypotheses.owner[best]
        freedom = frames.freedom[np.searchsorted(owners, owner)]
        total, kept = freedom.sum(axis=-1), (freedom * result.fit.accepted[best]).sum(axis=-1)
        contradicted = (kept < total) & ((kept <= 6) | (2 * kept <= total))
        turn = prior.filters.covariance[np.searchsorted(prior.owner, owner)][:, ROTATION, ROTATION]
        vague = np.einsum("nii->n", turn) > 3 * _VAGUE_RAD**2
        return set(owner[result.fit.converged[best] & ~contradicted & ~vague].tolist())

    def _restarts(
        self, prior: Hypotheses, leaders: dict[int, int], guessed: dict[int, list[Array]]
    ) -> tuple[Hypotheses, Array] | None:
        """For each pose that a frame alone could mean: a fresh track, and the old one led there."""
        guesses = [(owner, pose) for owner, poses in guessed.items() for pose in poses]
        if not guesses:
            return None
        owner, poses = np.array([o for o, _ in guesses]), np.array([pose for _, pose in guesses])
        old = np.array([o in leaders for o, _ in guesses])
        parents = prior.take(np.array([leaders[o] for o in owner[old].tolist()], int))
        states = np.concatenate([poses, np.zeros_like(poses)], axis=-1)
        states[old] = with_pose(parents.filters.state, poses[old])
        fresh = self._fresh(states, owner)
        fresh.log_weight[old] = math.log(_SURPRISE_CHANCE)
        fresh.parent[old] = parents.parent
        parents.serial = self._new_serials(len(parents.serial))
        return join([fresh, parents]), np.concatenate([poses, poses[old]])

    def _fresh(self, states: Array, owner: Array) -> Hypotheses:
        n = len(states)
        filters = Mixture.of(
            states,
            np.zeros((n, MODE_COUNT, 12)),
            self.agility.first_covariances(dq.translation(dual_pose(states))),
            np.full((n, MODE_COUNT), 1 / MODE_COUNT),
        )
        serial = self._new_serials(n)
        return Hypotheses(filters, owner, np.zeros(n), serial, np.full(n, -1), np.zeros(n, bool))

    def _new_serials(self, count: int) -> Array:
        return np.fromiter(self._serials, int, count)

    def _conclude(
        self,
        result: _Updated,
        frames: Frames,
        owners: Array,
        seen: dict[int, Observation],
        outcomes: dict[Body, Outcome],
    ) -> None:
        """Choose what to show, learn the noise from it, and say what the frame was worth."""
        chosen = self.chosen(result.hypotheses)
        if len(chosen) < len(result.hypotheses.owner):
            result = result.take(chosen)
        hypotheses, fit = result.hypotheses, result.fit
        freedom = frames.freedom[np.searchsorted(owners, hypotheses.owner)]
        total, kept = freedom.sum(axis=-1), (freedom * fit.accepted).sum(axis=-1)
        pose = dual_pose(hypotheses.filters.state)
        miss = fit.reading - apply(fit.root, lift_pose(fit.reference, pose))
        squares = fit.leftover + squared_norm(miss) + fit.doubtful
        absorbed = ((fit.root @ hypotheses.filters.covariance[:, POSE, POSE]) * fit.root).sum(
            (1, 2)
        )
        left = np.maximum(kept - np.minimum(absorbed, 6), 0) + fit.doubtful_freedom
        scaled = fit.root.copy()
        scaled[..., POSITION] *= np.sqrt(squared_norm(dq.translation(pose)))[:, None, None]
        sharp = np.linalg.eigvalsh(transpose(scaled) @ scaled)[:, 0] > _FIXED_SIGMA**-2
        for row, owner in enumerate(hypotheses.owner.tolist()):
            body, observation = self.bodies[owner], seen[owner]
            body.reported = int(hypotheses.serial[row])
            if 2 * kept[row] < total[row] and total[row] > 6:
                body.noise.doubt()
            else:
                body.noise.learn(float(squares[row]), float(left[row]))
            accepted = fit.accepted[row, : len(observation.points)]
            fixes = sharp[row] or (kept[row] >= 8 and _well_spread(observation.points[accepted]))
            outcomes[body] = Outcome(
                accepted, bool(fixes), float(fit.residual[row]), fit.geometry[row]
            )


def _updated(prior: Hypotheses, frames: Frames, sensor: Sensor, start: Array | None) -> _Updated:
    pose, spread = dual_pose(prior.filters.state), prior.filters.covariance[:, POSE, POSE]
    widened = prior.filters.widened_covariance(_MODE_FLOOR)[:, POSE, POSE]
    fit = fit_frames(frames, sensor, pose, widened, pose if start is None else start, local(spread))
    filters, likelihood = prior.filters.conditioned(fit.reference, fit.root, fit.reading)
    log_weight = prior.log_weight + likelihood + fit.log_likelihood
    return _Updated(replace(prior, filters=filters, log_weight=log_weight), fit)


def _leaders(hypotheses: Hypotheses) -> dict[int, int]:
    """Each owner's most probable row."""
    order = np.argsort(hypotheses.log_weight, kind="stable")
    return dict(zip(hypotheses.owner[order].tolist(), order.tolist(), strict=True))


def _well_spread(points: Array) -> bool:
    """Four such points fix a pose even where the first-order model cannot tell, as when frontal."""
    points = points.reshape(-1, 3)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] > _WELL_SPREAD * spread[0])
