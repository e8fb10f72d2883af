"""One target's filter: a few rival DQ-UKFs, and the noise and bias that they share.

`predict` and `update` are the paper's two steps, which `Imm` takes for each hypothesis.
"""

from __future__ import annotations

import math
import operator
from dataclasses import replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..kernels.aliases import State
from ..kernels.filter.bias import Bias
from ..kernels.filter.factors import tuned
from ..kernels.filter.pose_fit import PoseFit
from ..kernels.filter.report import Report
from ..kernels.indices import ROTATION
from ..kernels.rigid import squared_range, with_camera_twist
from ..sensors.mirror import at_rest
from ..sensors.observation import Observation, Outcome
from .branching import mirror_image, new_filter
from .context import FilterContext, load_readings
from .hypotheses import Facing, Hypothesis, survivors, to_report, weigh, weigh_by_facing
from .outcome import outcome_of
from .process_model import Body
from .reading_errors import ReadingErrors

_MISFIT = operator.attrgetter("gate.rejected", "alone.misfit")

Fits = dict[Hypothesis, PoseFit]


class TargetFilter:
    def __init__(self, body: Body, context: FilterContext, facing: Facing | None = None) -> None:
        self.body, self._context = body, context
        self._facing = facing  # chooses between the first image's poses
        self.hypotheses: list[Hypothesis] = []
        self.reported: Hypothesis  # set by the first update
        self.errors_by_camera: dict[int, ReadingErrors] = {}
        self.errors = ReadingErrors()  # of the camera that last saw the target
        # What no number of images averages out of the pose (6, 6). By default, the lens's error.
        self.lasting_error: Array = self.errors.bias.lens_error
        self.noise_factor = 1.0  # on the sensor's standard deviations, in the last update
        self.unseen_s = 0.0  # from its last accepted measurement to the latest image
        self._age_s = self._since_mirror_s = 0.0

    @property
    def bias(self) -> Bias:
        return self.errors.bias

    @property
    def stillness(self) -> float:
        """The probability that the target stands still by the odometry."""
        imm = self.reported.filter
        return sum(imm.probabilities[imm.modes.first_held : imm.modes.count])

    @property
    def readout_s(self) -> float:
        return self._context.timing.readout.value

    @property
    def is_moving(self) -> bool:
        """Surely, and relative to the camera."""
        return self.reported.filter.motion_chi_square(self._context.step.after) > tuned.decisive

    def predict(self) -> None:
        """Take the context's step."""
        context, step = self._context, self._context.step
        modes = context.load(self.body)
        for hypothesis in self.hypotheses:
            imm = hypothesis.filter
            if imm.modes is not modes:
                imm.set_modes(modes)
            if step.changes_reference:
                imm.add_noise(change_of_reference(imm.state))
            if self.unseen_s and self.body.principal is None:
                imm.decay(self.unseen_s, self.unseen_s + step.dt)
            imm.predict(context.motion)
            hypothesis.parent, hypothesis.continuous = hypothesis.serial, True
        self.unseen_s += step.dt
        self._age_s += step.dt
        self._since_mirror_s += step.dt

    def update(self, seen: Observation) -> Outcome | None:
        """Take in an observation. A new filter gives None unless it fixes the pose."""
        is_new = not self.hypotheses
        poses = self._turn_to(seen, is_new)
        self._load(seen)

        fits: Fits = {}
        for hypothesis in self.hypotheses:
            self._fit(hypothesis, None, fits)
        if is_new or self._needs_restart(fits):
            poses = poses or self._guess(seen)
            if seen.viewpoint is not None:
                poses = [dq.multiply(seen.viewpoint.extrinsics, pose) for pose in poses]
            self._restart(poses, fits)
        if not fits:
            return None
        # The noise of a twist that is not surely known would pass for motion that shows no skew.
        moves = next(iter(fits)).filter.motion_chi_square(self._context.step.after) > tuned.decisive
        self._correct(fits)
        if is_new and self._facing:
            for hypothesis in fits:
                weigh_by_facing(hypothesis, self._facing)
        self._keep_best(list(fits))

        fit = fits[self.reported]
        outcome = outcome_of(seen, fit)
        # The wrong mirror pose must not teach a noise or a bias that then excuses it.
        best = min(fits.values(), key=_MISFIT) if len(fits) > 1 else fit
        if self._context.learns_noise:
            self.errors.learn_noise(self._age_s, seen, best)
        if outcome.accepted:
            self._learn(fit, best, outcome, moves)
            self.unseen_s = 0.0
            if self._since_mirror_s >= tuned.mirror_period_s:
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
        report.add_pose_error(self.lasting_error)
        return state

    def expected_state(self) -> State:
        """Where to look: the state of the target's origin, relative to the camera."""
        return self.reported.filter.relative_state(self._context.step.after, self.body.centre)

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
        other.unseen_s, other.lasting_error = self.unseen_s, self.lasting_error
        return other

    def _guess(self, seen: Observation) -> list[Array]:
        return self._context.guess_poses(replace(seen, points=seen.points - self.body.centre))

    def _turn_to(self, seen: Observation, is_new: bool) -> list[Array]:
        """Take up the errors of the image's camera. At its first image, gives the image's poses.

        The filter has one set of bias states, so when cameras take turns each bias counts as noise.
        """
        camera = seen.viewpoint.camera if seen.viewpoint else 0
        if errors := self.errors_by_camera.get(camera):
            if errors is not self.errors:
                errors.bias.forget_view()
            self.errors = errors
            return []
        self.errors = self.errors_by_camera[camera] = self.errors if is_new else ReadingErrors()
        if poses := self._guess(seen):
            self.errors.begin(seen, self.body.centre, np.array(poses))
        return poses

    def _load(self, seen: Observation) -> None:
        """Hand the readings to the kernels, and let the bias change as far as the view has."""
        context, bias = self._context, self.errors.bias
        self.noise_factor = self.errors.noise_factor if context.learns_noise else 1.0
        readout_s = context.timing.readout.value
        load_readings(context.readings, seen, self.body.centre, self.noise_factor, readout_s)
        lens = context.calibration_error_px, context.rough_lens
        if bias.advance(context.readings, seen.ids, seen.bias_px, *lens):
            for hypothesis in self.hypotheses:
                hypothesis.filter.age_bias(bias.correlation, bias.fresh)

    def _fit(
        self, hypothesis: Hypothesis, start: State | None, fits: Fits, least_kept: int = 0
    ) -> None:
        """Add a hypothesis's fit to `fits`, unless it diverges, as from behind the camera."""
        context = self._context
        fit = context.fit(len(fits))
        camera, timing = context.step.after, context.timing_variances
        independence = self.errors.bias.independence
        fit.run(context.readings, hypothesis.filter, start, camera, timing, independence)
        if fit.gate.kept >= least_kept and math.isfinite(fit.log_likelihood):
            fits[hypothesis] = fit

    def _needs_restart(self, fits: Fits) -> bool:
        """Whether the best hypothesis may have missed what the observation means."""
        best = self.hypotheses[0]
        if best not in fits:
            return True
        if len(fits) > 1:
            best = max(fits, key=lambda rival: rival.log_weight + fits[rival].plausibility)
        fit, gate = fits[best], fits[best].gate
        disowned = gate.rejected and (gate.kept <= 6 or 2 * gate.kept <= gate.offered)
        lost = disowned or fit.surprise > tuned.decisive or not fit.converged
        # A vague prediction may lead the update to the wrong minimum.
        return lost or best.filter.variance(ROTATION) > 3 * tuned.vague**2

    def _restart(self, poses: list[Array], fits: Fits) -> None:
        """For each pose, add a filter that starts there from rest, and the leader led there."""
        leader, jump = self.hypotheses[0] if self.hypotheses else None, math.log(tuned.unforeseen)
        for start in map(at_rest, poses):
            imm = new_filter(start, self.body, self.bias.held, self._context)
            rivals = [Hypothesis(imm, jump, leader.parent) if leader else Hypothesis(imm)]
            if leader:
                rivals.append(
                    Hypothesis(leader.filter.copy(), leader.log_weight, leader.parent, True)
                )
            for rival in rivals:
                # A pose that disowns the observation that it came from has nothing to stand on.
                self._fit(rival, start, fits, least_kept=6)

    def _correct(self, fits: Fits) -> None:
        """The Kalman update of each hypothesis, and of its weight. One that diverges is dropped."""
        likelihoods = {}
        for hypothesis, fit in list(fits.items()):
            likelihoods[hypothesis] = likelihood = fit.update(hypothesis.filter)
            # With readings of unit noise it is negative, unless rounding has wrecked the update.
            if not -math.inf < likelihood < 1:
                del fits[hypothesis]
        if not fits:
            raise np.linalg.LinAlgError("every hypothesis has diverged")
        if len(fits) == 1:
            return
        upset = len(fits) != len(self.hypotheses) or any(f.gate.rejected for f in fits.values())
        for hypothesis, fit in fits.items():
            if not self.hypotheses:
                # Each first prior is centred on its own pose, so only the misfit tells them apart.
                hypothesis.log_weight = -0.5 * (fit.alone.cost + fit.wrong_cost)
            elif upset:
                hypothesis.log_weight += likelihoods[hypothesis]
            else:
                of_shape = -0.5 * fit.alone.cost
                weigh(hypothesis, likelihoods[hypothesis], of_shape, self.bias.novelty())

    def _keep_best(self, hypotheses: list[Hypothesis]) -> None:
        if len(hypotheses) == 1:
            self.hypotheses, self.reported = hypotheses, hypotheses[0]
            self.reported.log_weight = 0.0
            return
        reported = self.reported if self.hypotheses else None
        self.hypotheses = survivors(hypotheses)
        self.reported = to_report(self.hypotheses, reported)

    def _learn(self, fit: PoseFit, best: PoseFit, outcome: Outcome, moves: bool) -> None:
        """What the update says of the motion, of the bias, and of the camera's two times."""
        context, bias = self._context, self.errors.bias
        for hypothesis in self.hypotheses:
            if hypothesis.continuous and not all(context.walks):
                hypothesis.filter.remember(self.unseen_s)
        bias.learn(context.readings, fit, best, outcome.fixes_pose)
        if self.reported.continuous and not fit.gate.rejected:
            if context.step.move is not None:
                context.timing.offer_offset(*self.reported.filter.offset_estimate)
            if moves:
                self._offer_readout(fit)

    def _offer_readout(self, fit: PoseFit) -> None:
        context, bias = self._context, self.errors.bias
        gradient, information = fit.alone.readout_evidence
        information *= bias.independence
        if context.timing.readout.offer(gradient * bias.independence, information):
            place, _, (x, y, z), spin = with_camera_twist(fit.reference, context.step.after, -1.0)
            r = math.hypot(*place) + 1e-9
            twist = (x / r, y / r, z / r, *spin)
            share = bias.variance / (bias.variance + bias.noise_px**2)
            scale = math.sqrt(share / information) / (math.hypot(*twist) + 1e-9)
            context.timing.readout.offer_lasting([scale * part for part in twist])

    def _branch(self, seen: Observation) -> None:
        self._since_mirror_s, leader, readings = 0.0, self.hypotheses[0], self._context.readings
        if child := mirror_image(leader, seen, self.body.centre, readings, self.bias):
            self._keep_best([*self.hypotheses, child])


def change_of_reference(state: State) -> Array:
    """The noise (20, 20) of odometry that comes or goes: the camera's twist is vague there."""
    scales = [0.0, squared_range(state[0]), 1.0, 0.0]
    return tuned.vague**2 * np.diag(np.repeat(scales, [6, 3, 3, 8]))
