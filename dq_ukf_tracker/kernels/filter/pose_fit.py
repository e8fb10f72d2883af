"""Finds the linear model of an observation that holds where the update will lead."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Error, Pair, State, Twist
from . import kalman
from .factors import tuned
from .gating import Evidence, Gate
from .imm import Imm
from .kalman import Kalman
from .mixture import Mixture
from .readings import Readings
from .shape_fit import ShapeFit

MAX_ITERATIONS = 8


class PoseFit(Kalman):
    """Call `run` or `run_once`, and then `update`. The .pxd file lists the results.

    `camera` is the camera's twist, `timing` is as for `Imm.update`, and `independence` is `Bias`'s.
    """

    def __init__(self) -> None:
        Kalman.__init__(self)
        self._prior, self._posterior = np.zeros((2, ix.WIDTH, ix.WIDTH))
        self._spread = np.zeros((6, 6))
        self.gate, self.evidence, self.alone = Gate(), Evidence(), ShapeFit()

    def run(
        self,
        seen: Readings,
        prior: Mixture,
        start: State | None,
        camera: Twist,
        timing: Pair,
        independence: float,
    ) -> None:
        """Fit about the pose of `start` or the prior, then about the result, until it holds."""
        self._begin(seen, prior, timing)
        pose = prior.state
        if start is not None:
            pose = start
        self.reference = (pose[0], pose[1], prior.state[2], prior.state[3])
        self._set_spread(prior.gaussians[ix.MIXTURE])
        for iteration in range(MAX_ITERATIONS):
            seen.linearize(rigid.with_camera_twist(self.reference, camera, -1.0), self._spread)
            self._select(seen, prior, independence)
            step = kalman.read_mean(self._posterior)
            reach = self._squared_size(step) + self._set_spread(self._posterior)
            self.converged = self._holds_over(reach)
            # The skew of a rolling shutter goes with the twist, which this image has just changed.
            skews = iteration == 0 and seen.readout_s != 0
            skews = skews and self.evidence.gram[ix.READOUT, ix.READOUT] * timing[0] > 1
            if (self.converged and not skews) or iteration == MAX_ITERATIONS - 1:
                break
            share = min(1.0, 2 * tuned.vague / math.sqrt(reach + 1e-100))  # a trust region
            shift, turn = rigid.scaled(step[0], share), rigid.scaled(step[1], share)
            self.reference = rigid.retract(self.reference, (shift, turn, step[2], step[3]))
        self.wrong_cost = self.gate.wrong_cost(seen, self._posterior)
        self.log_likelihood = -0.5 * (independence * self.evidence.leftover + self.wrong_cost)
        self.plausibility += self.log_likelihood
        self.alone.run(seen, prior, self.evidence.gram, self.gate, seen.from_eye(self.reference[0]))

    def run_once(
        self,
        seen: Readings,
        prior: Mixture,
        about: State,
        gaussian: Array,
        camera: Twist,
        independence: float,
    ) -> None:
        """Fit about a state and a covariance that are known already, and reject nothing."""
        if gaussian.shape[0] < ix.SIZE or gaussian.shape[1] < ix.SIZE:
            raise ValueError("the covariance must be at least 20 by 20")
        self._begin(seen, prior, (0.0, 0.0))
        self.reference = about
        self._set_spread(gaussian)
        seen.linearize(rigid.with_camera_twist(about, camera, -1.0), self._spread)
        self.gate.accept_all(seen)
        self.evidence.compress(seen, self.gate, self._prior)
        self.evidence.discount(independence)

    def update(self, imm: Imm) -> float:
        """The Kalman update of the filter that was the prior. Gives the whole log likelihood."""
        model, count = self.evidence.model, self.evidence.count
        return imm.update(model, count, self.reference, self._timing) + self.log_likelihood

    def squared_miss(self) -> float:
        """The accepted readings' chi-square about the result, |z - H m|^2."""
        model, squares = self.evidence.model, self.evidence.leftover
        for i in range(self.evidence.count):
            miss = model[i, ix.VALUE]
            for k in range(ix.CAUSES):
                miss -= model[i, k] * self._posterior[k, ix.VALUE]
            squares += miss * miss
        return squares

    def _begin(self, seen: Readings, prior: Mixture, timing: Pair) -> None:
        """The wide Gaussian of all the causes: P + V T V^T, for the two times' variances T."""
        if not (seen.groups and prior.live[ix.WIDE]):
            raise ValueError("a fit needs readings and a prediction")
        self._timing = timing
        self.gate.measure(seen)
        by_readout, by_offset, causes = [0.0] * 24, [0.0] * 24, self._prior
        for i in range(ix.SIZE):
            by_readout[i] = prior.gaussians[ix.MIXTURE, i, ix.READOUT]
            by_offset[i] = prior.gaussians[ix.MIXTURE, i, ix.OFFSET]
        for i in range(ix.SIZE):
            a, b = timing[0] * by_readout[i], timing[1] * by_offset[i]
            for j in range(ix.SIZE):
                causes[i, j] = prior.gaussians[ix.WIDE, i, j] + a * by_readout[j] + b * by_offset[j]
            causes[i, ix.READOUT] = causes[ix.READOUT, i] = a
            causes[i, ix.VALUE] = prior.gaussians[ix.MIXTURE, i, ix.VALUE]
        causes[ix.READOUT, ix.READOUT], causes[ix.BEND, ix.BEND] = timing[0], 1.0

    def _set_spread(self, gaussian: Array) -> float:
        """Spread the sigma points as the pose appears, which is given the bias that moves it:
        P_pp - P_pb P_bb^-1 P_bp. Gives the variances' change, in squared ranges and radians.

        They reach no further than `linear_reach`. Foreshortening rules out a larger tilt from
        frontal, though no Gaussian shows it, and averaging over such tilts would bias the range.
        """
        rows, turn_variance = self.root, 0.0
        for i in range(6):
            for j in range(6):
                rows[i, j] = gaussian[ix.BIAS + i, ix.BIAS + j]
                rows[i, 6 + j] = gaussian[ix.BIAS + i, j]
        kalman.triangulate(rows, 6, 12, 1e-12)
        for i in range(6):
            for j in range(6):
                total = gaussian[i, j] * (1 + 1e-6 * (i == j))  # to outweigh rounding
                for k in range(6):
                    total -= rows[k, 6 + i] * rows[k, 6 + j]
                rows[6 + i, j] = total
        for i in range(ix.ROTATION, ix.TWIST):
            turn_variance += rows[6 + i, i]
        scale, change = min(1.0, tuned.linear_reach * tuned.linear_reach / turn_variance), 0.0
        for i in range(6):
            unit = rigid.squared_range(self.reference[0]) if i < ix.ROTATION else 1.0
            change += abs(scale * rows[6 + i, i] - self._spread[i, i]) / unit
            for j in range(6):
                self._spread[i, j] = scale * rows[6 + i, j]
        return change

    def _squared_size(self, step: Error) -> float:
        shift = rigid.dot(step[0], step[0]) / rigid.squared_range(self.reference[0])
        return shift + rigid.dot(step[1], step[1])

    def _holds_over(self, reach: float) -> bool:
        """A turn by a small angle a bends a reading by a^2 / 2 of what a radian would move it, and
        a shift by that share of the range does the same. `reach` is a^2.
        """
        information = 0.0
        for i in range(ix.ROTATION, ix.TWIST):
            information += self.evidence.gram[i, i] / 3
        return math.sqrt(information) * reach / 2 < tuned.nonlinearity

    def _select(self, seen: Readings, prior: Mixture, independence: float) -> None:
        """Drop the group that the prior and the others contradict most, until none is left."""
        self.gate.accept_all(seen)
        while True:
            self.evidence.compress(seen, self.gate, self._prior)
            # No group can score more than all together, which spares most images the test.
            if self._condition(prior) + self.evidence.leftover <= self.gate.least_limit:
                break
            if not self.gate.reject_worst(seen, self._posterior):
                break
        if self.evidence.discount(independence):
            self._condition(prior)

    def _condition(self, prior: Mixture) -> float:
        """Update the wide Gaussian by the evidence. Gives the innovation's chi-square."""
        count = self.evidence.count
        self._posterior[:, :] = self._prior
        kalman.add_to_column(self._posterior, ix.VALUE, rigid.lift(self.reference, prior.state))
        self.innovate(self.evidence.model, count, self._posterior, ix.CAUSES)
        log_determinant = self.correct(count, self._posterior, ix.CAUSES)
        squares = kalman.column_product(self.cross, count, ix.VALUE, ix.VALUE)
        self.surprise, self.plausibility = squares - count, -0.5 * squares - log_determinant
        return squares
