"""One target's filter: a few rival DQ-UKFs, and the noise and bias that they share.

`predict` and `update` are the paper's two steps, which `kernels.imm.Imm` takes for each hypothesis.
"""

from __future__ import annotations

import math
import operator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..kernels.aliases import State
from ..kernels.filter.bias import Bias
from ..kernels.filter.gating import PoseFit
from ..kernels.filter.report import Report
from ..kernels.indices import BIAS, GATE, SCORE, SIZE
from ..kernels.rigid import at_origin, with_camera_twist
from .branching import ROTATION, MirrorBranching, new_filter
from .context import FilterContext, load_readings
from .hypotheses import Hypothesis, survivors, to_report, weigh
from .measurement_noise import NoiseLevel
from .mirror import at_rest
from .observation import Observation
from .outcome import Outcome, learn_noise, outcome_of, scatter
from .process_model import Body
from .process_noise import BETWEEN_RUNGS

# Beyond this standard deviation, rad, a prediction may lead the update to the wrong minimum.
_VAGUE_RAD = 0.3
_SURPRISING = 30.0  # a chi-square this far above its freedom comes once in 100,000 images
_SURPRISE = math.log(1e-3)  # that a target is not where its motion could have taken it
# The camera's twist at the edge of its odometry is unsure by this: ranges, or radians, per second.
_EDGE_SPEED = 0.3
_MOST_HIDDEN = 0.05  # ranges or radians that bias moves a pose, even in a singular position

_MISFIT = operator.attrgetter("rejected", "alone.misfit")

Fits = dict[Hypothesis, PoseFit]


class TargetFilter:
    def __init__(self, body: Body, context: FilterContext) -> None:
        self.body, self._context = body, context
        self.hypotheses: list[Hypothesis] = []
        self.reported: Hypothesis  # set by the first update
        self.noise, self.bias = NoiseLevel(), Bias()
        self.noise_factor = 1.0  # on the sensor's standard deviations, in the last update
        self.unseen_s = 0.0  # from its last accepted measurement to the latest image
        self._branching = MirrorBranching()

    @property
    def stillness(self) -> float:
        """The probability that the target stands still by the odometry."""
        imm = self.reported.filter
        return sum(imm.probabilities[imm.modes.first_held : imm.modes.count])

    def predict(self) -> None:
        """Take the context's step."""
        context, step = self._context, self._context.step
        modes = self.body.modes(step.move is not None, context.walks).modes
        self.body.load(context.motion, context.walks, self.unseen_s)
        for hypothesis in self.hypotheses:
            imm = hypothesis.filter
            if imm.modes is not modes:
                imm.set_modes(modes)
            if step.changes_reference:
                scales = [0.0, _squared_range(imm.state), 1.0, 0.0]
                imm.add_noise(_EDGE_SPEED**2 * np.diag(np.repeat(scales, [6, 3, 3, 8])))
            imm.predict(context.motion)
            hypothesis.parent, hypothesis.continuous = hypothesis.serial, True
        self.unseen_s += step.dt

    def update(self, seen: Observation) -> Outcome | None:
        """Take in an observation. A new filter gives None unless it fixes the pose."""
        is_new = not self.hypotheses
        poses = self._first_poses(seen) if is_new else []
        self._load(seen)

        fits: Fits = {}
        for hypothesis in self.hypotheses:
            self._fit(hypothesis, hypothesis.filter.state, fits)
        if is_new or self._needs_restart(fits):
            self._restart(poses if is_new else self._guess(seen), fits)
        if not fits:
            return None
        self._correct(fits)
        self._keep_best(list(fits))

        fit, imm = fits[self.reported], self.reported.filter
        outcome = outcome_of(seen, fit, imm)
        if self._context.learns_noise:
            learn_noise(self.noise, seen, fit, imm)
        if outcome.accepted:
            self.unseen_s = 0.0
            self._learn(fits, outcome)
            self._branch(seen)
        return None if is_new and not outcome.fixes_pose else outcome

    def retime(self, readout_s: float, offset_s: float) -> None:
        for hypothesis in self.hypotheses:
            hypothesis.filter.retime(readout_s, offset_s)

    def add_to(self, report: Report) -> State:
        """The reported state. Its mean squared error, rivals included, is added to `report`."""
        state = self.reported.filter.state
        for hypothesis in self.hypotheses:
            report.add(hypothesis.filter, state, math.exp(hypothesis.log_weight), False)
        report.add_allowances(self.bias, 1.0 if all(self._context.walks) else BETWEEN_RUNGS)
        return state

    def expected_state(self) -> State:
        """Where to look: the state of the target's origin, relative to the camera."""
        state = with_camera_twist(self.reported.filter.state, self._context.step.after, -1.0)
        return at_origin(state, self.body.centre)

    def expected_covariance(self) -> Array:
        """Of that pose (6, 6), allowing for a manoeuvre that starts now."""
        report, imm = self._context.report, self.reported.filter
        covariances = report.begin(1, self._context.timing.variances)[4]
        report.add(imm, imm.state, 1.0, True)
        report.finish(imm.state, self.body.centre, 0.0, 0.0)
        return covariances[0, :6, :6]

    def fork(self) -> TargetFilter:
        """A copy that can be predicted ahead."""
        other = TargetFilter(self.body, self._context)
        other.hypotheses = [replace(h, filter=h.filter.copy()) for h in self.hypotheses]
        other.reported = other.hypotheses[self.hypotheses.index(self.reported)]
        other.unseen_s, other.bias = self.unseen_s, self.bias
        return other

    def _guess(self, seen: Observation) -> list[Array]:
        return self._context.guess_poses(replace(seen, points=seen.points - self.body.centre))

    def _first_poses(self, seen: Observation) -> list[Array]:
        if poses := self._guess(seen):
            variance, misfit_px2 = scatter(seen, self.body.centre, np.array(poses))
            # A marker's own pixels tell its least noise, so the misfit of a lone one is all bias.
            has_markers = seen.points.shape[1] > 1
            self.noise.begin(variance if len(seen.points) > 1 else 1.0, has_markers)
            self.bias.begin(misfit_px2 if has_markers else 0.0)
        return poses

    def _load(self, seen: Observation) -> None:
        """Hand the readings to the kernels, and let the bias change as far as the view has."""
        context, bias = self._context, self.bias
        self.noise_factor = self.noise.factor if context.learns_noise else 1.0
        readout_s = context.timing.readout.value
        load_readings(context.readings, seen, self.body.centre, self.noise_factor, readout_s)
        lens = context.calibration_error_px, context.rough_lens
        if bias.advance(context.readings, seen.ids, seen.bias_px, *lens):
            for hypothesis in self.hypotheses:
                hypothesis.filter.age_bias(bias.correlation, bias.variance)

    def _fit(self, hypothesis: Hypothesis, start: State, fits: Fits, least_kept: int = 0) -> None:
        """Add a hypothesis's fit to `fits`, unless it diverges, as from behind the camera."""
        context = self._context
        fit = context.fit(len(fits))
        camera, timing = context.step.after, context.timing_variances
        fit.run(context.readings, hypothesis.filter, start, camera, timing, self.bias.independence)
        if fit.kept >= least_kept and math.isfinite(fit.log_likelihood):
            fits[hypothesis] = fit

    def _needs_restart(self, fits: Fits) -> bool:
        """Whether the best hypothesis may have missed what the observation means."""
        best = self.hypotheses[0]
        if best not in fits:
            return True
        if len(fits) > 1:
            best = max(fits, key=lambda rival: rival.log_weight + fits[rival].plausibility)
        fit = fits[best]
        disowned = fit.rejected and (fit.kept <= 6 or 2 * fit.kept <= fit.offered)
        lost = disowned or fit.surprise > _SURPRISING or not fit.converged
        return lost or best.filter.variance(ROTATION) > 3 * _VAGUE_RAD**2

    def _restart(self, poses: list[Array], fits: Fits) -> None:
        """For each pose, add a filter that starts there from rest, and the leader led there."""
        context, leader = self._context, self.hypotheses[0] if self.hypotheses else None
        modes = self.body.modes(context.step.has_odometry, context.walks)
        self.body.load(context.motion, context.walks, 0.0)
        for start in map(at_rest, poses):
            imm = new_filter(start, modes, self.bias.held, context.motion, context.room)
            rivals = [Hypothesis(imm, _SURPRISE, leader.parent) if leader else Hypothesis(imm)]
            if leader:
                rivals.append(
                    Hypothesis(leader.filter.copy(), leader.log_weight, leader.parent, True)
                )
            for rival in rivals:
                # A pose that disowns the observation that it came from has nothing to stand on.
                self._fit(rival, start, fits, least_kept=6)

    def _correct(self, fits: Fits) -> None:
        """The Kalman update of each hypothesis, and of its weight. One that diverges is dropped."""
        evidence = {}
        for hypothesis, fit in list(fits.items()):
            # With readings of unit noise it is negative, unless rounding has wrecked the update.
            if -math.inf < (likelihood := fit.update(hypothesis.filter)) < 1:
                evidence[hypothesis] = likelihood, -0.5 * fit.alone.cost
            else:
                del fits[hypothesis]
        if not fits:
            raise np.linalg.LinAlgError("every hypothesis has diverged")
        if not self.hypotheses:
            # Each first prior is centred on its own pose, so only the misfit can tell them apart.
            for hypothesis, fit in fits.items():
                groups = np.asarray(fit.by_group)[: self._context.readings.groups]
                wrong = groups[groups[:, SCORE] > 0, GATE].sum()
                hypothesis.log_weight = -0.5 * (fit.alone.cost + wrong)
        elif len(fits) > 1:
            rejects = any(fit.rejected for fit in fits.values())
            is_steady = len(fits) == len(self.hypotheses) and not rejects
            weigh(evidence, self.bias.novelty() if is_steady else None)

    def _keep_best(self, hypotheses: list[Hypothesis]) -> None:
        if len(hypotheses) == 1:
            self.hypotheses, self.reported = hypotheses, hypotheses[0]
            self.reported.log_weight = 0.0
            return
        reported = self.reported if self.hypotheses else None
        self.hypotheses = survivors(hypotheses)
        self.reported = to_report(self.hypotheses, reported)

    def _learn(self, fits: Fits, outcome: Outcome) -> None:
        """What the residuals say of the bias, and of the camera's two times."""
        imm, fit, bias = self.reported.filter, fits[self.reported], self.bias
        # The wrong mirror pose must not teach a bias that then excuses it.
        best = fit if len(fits) == 1 else min((fits[h] for h in self.hypotheses), key=_MISFIT)
        bias.learn(self._context.readings, fit, best, outcome.fixes_pose)
        if shortfall := bias.shortfall():
            for rival in self.hypotheses:
                gram = np.asarray(fits[rival].gram)
                rival.filter.add_noise(_unseen_error(gram, _squared_range(imm.state), shortfall))
        if self.reported.continuous and not fit.rejected:
            evidence = (fit.alone.readout_evidence, bias.independence, imm.offset_estimate)
            self._context.timing.offer(*evidence)

    def _branch(self, seen: Observation) -> None:
        context, leader, centre = self._context, self.hypotheses[0], self.body.centre
        if child := self._branching.branch(leader, seen, centre, context, self.bias):
            self._keep_best([*self.hypotheses, child])


def _unseen_error(gram: Array, squared_range: float, variance: float) -> Array:
    """The covariance (20, 20) of more bias, with the pose error that hides it from the readings.

    It is added when the bias turns out larger than the filter has assumed so far.
    """
    most = np.repeat([squared_range, 1.0], 3) * _MOST_HIDDEN**2
    damping = np.diag(gram[BIAS, BIAS] * variance / most + 1e-9)
    causes = np.eye(SIZE, SIZE - BIAS, -BIAS)
    causes[:6] = -np.linalg.solve(gram[:6, :6] + damping, gram[:6, BIAS:SIZE])
    return variance * causes @ causes.T


def _squared_range(state: State) -> float:
    x, y, z = state[0]
    return x * x + y * y + z * z + 1e-4
