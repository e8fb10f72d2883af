"""One frame's work for every target at once: predict, branch, update, weigh and prune."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, diagonal, total
from ..estimation.measurements import Sensor
from ..estimation.state import POSE, ROTATION, dual_pose
from .batch import Rows, join
from .body import Body, Outcome, conclude
from .branching import fresh, restarts, with_mirrors
from .hypotheses import Hypotheses, covariance_about, leaders, survivors
from .imm import Mixture
from .observation import Observation
from .observation_batch import Frames, local, scatter
from .pose_fit import Fit, fit_frames
from .process_model import Motion, Step
from .process_noise import MODE_COUNT, Agility, transition

# Points are judged, and looked for, as if every mode had this much more probability, so that the
# first frame of a manoeuvre is not taken for wrong points.
_MODE_FLOOR = 0.001
# Beyond this standard deviation, rad, a prediction may lead the update to the wrong minimum.
_VAGUE_RAD = 0.3
_SWITCH_ODDS = 3.0  # a rival must be this much more probable to be reported instead


@dataclass
class _Updated(Rows):
    hypotheses: Hypotheses
    fit: Fit
    miss: Array  # (n, 6) of the fit's reading, after the update


class Bank:
    """`guess_poses` gives the poses that an observation alone could mean."""

    def __init__(self, guess_poses: Callable[[Observation], list[Array]]) -> None:
        self.agility = Agility()
        self.learns_noise = True
        self.calibration_error_px = 0.0
        self.bodies: list[Body] = []
        self.hypotheses = fresh(np.zeros((0, 16)), np.zeros(0, int), self.agility)  # by owner
        self._guess_poses = guess_poses
        self._dt = 0.0

    def predict(self, step: Step) -> None:
        self._dt = step.dt
        if self.bodies:
            old, filters = self.hypotheses, self._predicted(step)
            lineage = (old.serial, old.serial, np.ones(len(old.serial), bool))
            self.hypotheses = Hypotheses(filters, old.owner, old.log_weight, *lineage)
        for body in self.bodies:
            body.since_probe_s += step.dt
            body.unseen_s += step.dt
            body.clear_s -= step.dt

    def update(self, observations: Mapping[Body, Observation]) -> dict[Body, Outcome]:
        """Take in a frame. A new body joins `bodies` if the frame fixes its pose."""
        known = set(self.bodies)
        newcomers = [body for body in observations if body not in known]
        self.bodies += newcomers
        kinds: dict[tuple, dict[int, Observation]] = defaultdict(dict)
        for owner, body in enumerate(self.bodies):
            if (seen := observations.get(body)) is not None:
                # Very different sizes go apart, or padding would be most of the work.
                size = len(seen.points).bit_length() // 2
                kinds[seen.sensor, seen.readings.shape[1:], size][owner] = seen
        outcomes: dict[Body, Outcome] = {}
        for (sensor, *_), group in kinds.items():
            every = self.hypotheses
            if len(group) == len(self.bodies):
                self.hypotheses = self._update_kind(every, sensor, group, outcomes)
            else:
                mine = np.isin(every.owner, list(group))
                updated = self._update_kind(every.take(mine), sensor, group, outcomes)
                every = join([updated, every.take(~mine)])
                self.hypotheses = every.take(np.argsort(every.owner, kind="stable"))
        self.drop(
            [body for body in newcomers if not (body in outcomes and outcomes[body].fixes_pose)]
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
            hypotheses = replace(hypotheses, filters=self._predicted(step))
        if len(hypotheses.owner) == len(self.bodies):
            return hypotheses.filters.state, hypotheses.filters.covariance
        shown = self._on_show(hypotheses)
        return hypotheses.filters.state[shown], covariance_about(hypotheses, shown)

    def expected(self) -> tuple[Array, Array]:
        """Where to look: each body's pose on show, and a covariance that allows for manoeuvres."""
        filters = self.hypotheses.filters
        if len(filters.state) > len(self.bodies):
            filters = filters.take(self._on_show(self.hypotheses))
        return dual_pose(filters.state), filters.widened_covariance(_MODE_FLOOR)[:, POSE, POSE]

    def _on_show(self, hypotheses: Hypotheses) -> Array:
        """Each owner's row to report: the most probable, unless it has only just become so."""
        owner = hypotheses.owner
        shown = np.array([body.reported for body in self.bodies])[owner] == hypotheses.serial
        order = np.lexsort((-hypotheses.log_weight - shown * math.log(_SWITCH_ODDS), owner))
        return order[np.concatenate([[True], owner[1:] != owner[:-1]])]

    def _predicted(self, step: Step) -> Mixture:
        chances = transition(step.dt)
        if step.changes_reference:  # what was learned of agility held for the other reference
            chances = np.full_like(chances, 1 / MODE_COUNT)
        filters = self.hypotheses.filters.switched(chances)
        bodies = [self.bodies[owner] for owner in self.hypotheses.owner.tolist()]
        static, inertia = (
            np.array([b.static for b in bodies]),
            np.array([b.inertia for b in bodies]),
        )
        motion = Motion(step, self.agility, static, inertia, filters.probabilities)
        unseen_s = np.array([body.unseen_s for body in bodies])
        return filters.moved(motion, *motion.by_mode(filters.state, unseen_s))

    def _update_kind(
        self,
        prior: Hypotheses,
        sensor: Sensor,
        seen: dict[int, Observation],
        outcomes: dict[Body, Outcome],
    ) -> Hypotheses:
        """Update the hypotheses of the owners in `seen`, and add to `outcomes`."""
        tracked = set(prior.owner.tolist())
        guesses = {o: self._guess_poses(seen[o]) for o in seen if o not in tracked}
        for owner, poses in guesses.items():
            if poses:
                self.bodies[owner].noise.begin(scatter(seen[owner], np.array(poses)))
        factors = [self.bodies[owner].noise.factor if self.learns_noise else 1.0 for owner in seen]
        owners, frames = np.array(list(seen)), Frames.of(list(seen.values()), factors)

        def frames_of(owner: Array) -> Frames:
            same = owner.shape == owners.shape and not np.count_nonzero(owner != owners)
            return frames if same else frames.take(np.searchsorted(owners, owner))

        results = []
        if tracked:
            branched = with_mirrors(prior, self.bodies, seen, self._dt, self.calibration_error_px)
            own = frames_of(branched.owner)
            results.append(_updated(branched, own, sensor))
            guesses |= {o: self._guess_poses(seen[o]) for o in _in_doubt(branched, results[0], own)}
        if any(guesses.values()):
            again, starts = restarts(prior, guesses, self.agility)
            own = frames_of(again.owner)
            result = _updated(again, own, sensor, starts)
            # A pose that came from this frame and then disowns it has nothing to stand on.
            results.append(result.take(total(own.freedom * result.fit.accepted) >= 6))
        if not any(len(result.fit.root) for result in results):
            return prior

        result = shown = join(results)
        if len(results) == 1 and len(result.fit.root) == len(tracked):
            result.hypotheses.log_weight = np.zeros(len(tracked))
        else:
            rows, log_weight = survivors(result.hypotheses)
            result = result.take(rows)
            result.hypotheses.log_weight = log_weight
            shown = result.take(self._on_show(result.hypotheses))
        survived = shown.hypotheses.owner
        bodies = [self.bodies[o] for o in survived.tolist()]
        for body, serial in zip(bodies, shown.hypotheses.serial.tolist(), strict=True):
            body.reported = serial
        evidence = (
            [seen[o] for o in survived.tolist()],
            frames_of(survived),
            shown.fit,
            shown.miss,
        )
        concluded = conclude(bodies, *evidence, shown.hypotheses.filters, self.learns_noise)
        outcomes.update(zip(bodies, concluded, strict=True))
        return result.hypotheses


def _updated(
    prior: Hypotheses, frames: Frames, sensor: Sensor, start: Array | None = None
) -> _Updated:
    pose, spread = dual_pose(prior.filters.state), local(prior.filters.covariance[:, POSE, POSE])
    widened = prior.filters.widened_covariance(_MODE_FLOOR)[:, POSE, POSE]
    fit = fit_frames(frames, sensor, pose, widened, pose if start is None else start, spread)
    filters, likelihood, miss = prior.filters.conditioned(fit.reference, fit.root, fit.reading)
    log_weight = prior.log_weight + likelihood + fit.log_likelihood
    lineage = (prior.serial, prior.parent, prior.continuous)
    return _Updated(Hypotheses(filters, prior.owner, log_weight, *lineage), fit, miss)


def _in_doubt(prior: Hypotheses, result: _Updated, frames: Frames) -> list[int]:
    """The owners whose best hypothesis may have missed what the frame means."""
    vague = total(diagonal(prior.filters.covariance)[:, ROTATION]) > 3 * _VAGUE_RAD**2
    doubt = vague | ~result.fit.converged
    if np.count_nonzero(result.fit.scores):
        offered = total(frames.freedom)
        kept = total(frames.freedom * result.fit.accepted)
        doubt |= (kept < offered) & ((kept <= 6) | (2 * kept <= offered))
    if not np.count_nonzero(doubt):
        return []
    return sorted(owner for owner, row in leaders(result.hypotheses).items() if doubt[row])
