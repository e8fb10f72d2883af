"""One DQ-UKF whose process noise is one of several modes: an interacting multiple model (IMM).

`predict` and `update` are the paper's two steps. With one mode they give what `DualQuaternionUKF`
gives. An improbable mode is dormant: it keeps a probability but no Gaussian of its own, and is
taken to be the whole mixture plus one step of its own terms.
"""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Pair, State
from . import kalman
from .factors import tuned
from .history import TwistHistory
from .mixture import Mixture
from .modes import Modes, Workspace
from .prediction import Motion, Process

NEGLIGIBLE = -60.0  # a log likelihood ratio; far smaller weights turn denormal, which is slow
HELD_VARIANCE = 1e-10  # keeps a held twist's covariance positive definite, (m/s)^2 and (rad/s)^2


class Imm(Mixture):
    def __init__(self, state: State, modes: Modes, room: Workspace) -> None:
        Mixture.__init__(self, state)
        self._room, self.probabilities = room, np.zeros(ix.MAX_MODES)
        self._terms, self._history = np.zeros((ix.TERMS, 12, ix.WIDTH)), TwistHistory()
        self.set_modes(modes)

    def __reduce__(self) -> tuple:
        slots = np.array(self.gaussians)[np.flatnonzero(self.live)]
        arrays = list(map(np.array, [self.live, self.probabilities, self._terms]))
        held = slots, self._history, self._measured, arrays
        return Imm, (self.state, self.modes, self._room), held

    def __setstate__(self, held: tuple) -> None:
        slots, self._history, self._measured, arrays = held
        self.live, self.probabilities, self._terms = arrays
        np.asarray(self.gaussians)[np.flatnonzero(self.live)] = slots

    def copy(self) -> "Imm":
        other = Imm(self.state, self.modes, self._room)
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                other._copy(self, slot, slot)
        other.probabilities[:], other._measured = self.probabilities, self._measured
        other._terms[:, :, :] = self._terms
        other._history.copy_from(self._history)
        return other

    def set_modes(self, modes: Modes) -> None:
        """Forget which mode is on, and keep the whole mixture."""
        self.modes = modes
        for slot in range(ix.SLOTS):
            self.live[slot] = slot == ix.MIXTURE
        for j in range(modes.count):
            self.probabilities[j] = modes.prior[j]

    def begin(self, motion: Motion, covariance: Array) -> None:
        """Start from `covariance`, plus the twist that each mode's walk soon gathers."""
        self.add_noise(covariance)
        motion.fill_walks(self.state[0], (0.0, 0.0, tuned.motion_memory_s), self._terms)
        for j in range(self.modes.count):
            self._copy(self, ix.MIXTURE, j)
        self._add_own_terms()

    def transform(self, process: Process) -> None:
        """Put every mode through a map, such as a step in time or a change of frame."""
        self._keep_prediction()
        self._history.transform(process, self.state)
        self._transform(process)

    def predict(self, motion: Motion) -> None:
        """x = f(x) and P = F P F^T for all modes alike, and then each adds its own terms."""
        start = self.state
        self._keep_prediction()
        self._switch_modes(motion.dt, self.modes.live_probability if self._measured else 0.0)
        self._measured = False
        self.transform(motion)
        motion.fill_terms(start, self.state, self._terms)
        self._add_own_terms()

    def update(self, model: Array, count: int, reference: State, timing: Pair) -> float:
        """Take in `count` rows of a model that is linear about `reference`. Gives their log
        likelihood. `timing` is the variances of the readout time and of the time offset.
        """
        if not 0 <= count <= min(model.shape[0], ix.WIDTH) or model.shape[1] != ix.WIDTH:
            raise ValueError("the model's shape does not suit its count of rows")
        if not self.live[ix.SHARED]:
            raise ValueError("an update must follow a prediction")
        room, modes, predicted = self._room, self.modes, self.state
        self._rebase(reference)
        room.weigh_dormant(modes, model, count, self.gaussians[ix.SHARED], self._terms, timing)
        for j in range(modes.count):
            if self.live[j]:
                self._update_mode(j, model, count, timing)
        log_likelihood = self._apply_bayes()
        for j in range(modes.count):
            if not self.live[j] and self.probabilities[j] > modes.live_probability:
                self._wake(j)
                self._update_mode(j, model, count, timing)
        self.live[ix.WIDE] = self.live[ix.SHARED] = 0
        self._gather()
        self._gather_offset()
        self._correction, self._measured = rigid.lift(predicted, self.state), True
        return log_likelihood

    def remember(self, dt: float) -> None:
        """Add the last update, which came `dt` after the one before, to the twist's history."""
        if dt > 0:
            self._history.note(self.state, self._correction, dt)

    def decay(self, start_s: float, end_s: float) -> None:
        """Let the twist return to its mean, between two times since it was last measured."""
        noise = self._scratch
        noise[:, :] = 0.0
        self.state = self._history.decayed(self.state, start_s, end_s, noise)
        self.add_noise(noise[:, : ix.SIZE])

    def report(self, about: State, weight: float, wide: bool, moments: Array) -> None:
        """Add, to `moments` (14, 12), the mean squared error if `about` is reported, and then the
        state's Jacobian by the two times. Both are multiplied by `weight`.
        """
        if moments.shape[0] != 14 or moments.shape[1] != 12:
            raise ValueError("the moments must be 14 by 12")
        slot, gap = ix.WIDE if wide and self.live[ix.WIDE] else ix.MIXTURE, self._scratch
        kalman.write_error(gap, 0, rigid.lift(about, self.state))
        for i in range(12):
            for j in range(12):
                moments[i, j] += weight * (self.gaussians[slot, i, j] + gap[0, i] * gap[0, j])
            moments[i, i] += weight * self._history.lag_variance(i)
            moments[12, i] += weight * self.gaussians[ix.MIXTURE, i, ix.READOUT]
            moments[13, i] += weight * self.gaussians[ix.MIXTURE, i, ix.OFFSET]

    def share(self, term: int) -> float:
        """The mean over the modes of one of their weights."""
        if not 0 <= term < ix.TERMS:
            raise ValueError("there is no such weight")
        total = 0.0
        for j in range(self.modes.count):
            total += self.probabilities[j] * self.modes.weights[j, term]
        return total

    def _keep_prediction(self) -> None:
        """If no readings came, wake every mode, since their noise must add up."""
        for j in range(self.modes.count):
            if self.live[ix.SHARED] and not self.live[j]:
                self._wake(j)
        self.live[ix.WIDE] = self.live[ix.SHARED] = 0

    def _switch_modes(self, dt: float, least: float) -> None:
        """mu_j = (1 - c) mu_j + c sum_i mu_i changes_ij. What flows in is the whole mixture."""
        modes, inflow = self.modes, self._room.inflow
        leaving = -math.expm1(-modes.change_rate * dt)
        inflow[:] = 1e-30
        for i in range(modes.count):
            outflow = leaving * self.probabilities[i]
            for j in range(modes.count):
                inflow[j] += outflow * modes.changes[i, j]
        for j in range(modes.count):
            stays = self.live[j] and self.probabilities[j] >= least
            self.probabilities[j] = (1 - leaving) * self.probabilities[j] + inflow[j]
            self.live[j] = stays
            if stays:
                self._blend(j, ix.MIXTURE, inflow[j] / self.probabilities[j])
            if j >= modes.first_held:
                if not stays:
                    self._copy(self, ix.MIXTURE, j)
                self._hold(j)

    def _hold(self, slot: int) -> None:
        """Make the twist zero, and certain."""
        zero = (0.0, 0.0, 0.0)
        kalman.write_error(self._scratch, 0, (zero, zero, self.state[2], self.state[3]))
        for i in range(ix.TWIST, ix.BIAS):
            for j in range(ix.SIZE):
                self.gaussians[slot, j, i] = 0.0
            for j in range(ix.WIDTH):
                self.gaussians[slot, i, j] = 0.0
            self.gaussians[slot, i, i] = HELD_VARIANCE
            self.gaussians[slot, i, ix.VALUE] = -self._scratch[0, i]

    def _add_own_terms(self) -> None:
        """End a prediction. In `WIDE` each mode has another `unforeseen` of probability, so that
        the first image of a manoeuvre is looked for, and is not taken for wrong points.
        """
        self._copy(self, ix.MIXTURE, ix.SHARED)
        for j in range(self.modes.count):
            if self.live[j]:
                self._add_mode(j)
        self._gather()
        weights = [0.0] * 24
        for term in range(ix.TERMS):
            weights[term] = tuned.unforeseen * self.modes.totals[term]
        self._copy(self, ix.MIXTURE, ix.WIDE)
        self._add_mixed(ix.WIDE, weights)

    def _wake(self, j: int) -> None:
        self._copy(self, ix.SHARED, j)
        self._add_mode(j)

    def _add_mode(self, j: int) -> None:
        weights = [0.0] * 24
        for term in range(ix.TERMS):
            weights[term] = self.modes.weights[j, term]
        self._add_terms(j, weights)

    def _add_terms(self, slot: int, weights: list[float]) -> None:
        """[P | V | m] += sum_k weights_k terms_k"""
        for term in range(ix.TERMS):
            if weights[term] == 0:
                continue
            weight, line = weights[term], [0.0] * 12
            for i in range(12):  # a term has nothing in the other rows and columns
                for j in range(12):
                    line[j] = weight * self._terms[term, i, j]
                for j in range(12):
                    self.gaussians[slot, i, j] += line[j]
                self.gaussians[slot, i, ix.OFFSET] += weight * self._terms[term, i, ix.OFFSET]
                self.gaussians[slot, i, ix.VALUE] += weight * self._terms[term, i, ix.VALUE]

    def _add_mixed(self, slot: int, weights: list[float]) -> None:
        """For mean weights. A shift d that only the share w has is a spread w (1 - w) d d^T."""
        self._add_terms(slot, weights)
        for term in range(ix.SWERVE, ix.FOLLOWING):
            for i in range(12):
                factor = weights[term] * (1 - weights[term]) * self._terms[term, i, ix.VALUE]
                if factor != 0:
                    for j in range(12):
                        self.gaussians[slot, i, j] += factor * self._terms[term, j, ix.VALUE]

    def _gather(self) -> None:
        """Put the mixture's moments in `MIXTURE`, and make its mean the state."""
        modes, weights, total, dormant = self.modes, [0.0] * 24, 0.0, 0.0
        for j in range(modes.count):
            chance = self.probabilities[j]
            if self.live[j]:
                total = self._include(j, chance, total)
            elif self.live[ix.SHARED]:
                dormant += chance
                for term in range(ix.TERMS):
                    weights[term] += chance * modes.weights[j, term]
        if dormant > 0:
            self._include(ix.SHARED, dormant, total)
            self._add_mixed(ix.MIXTURE, weights)
        self._rebase(self._mean_state())

    def _include(self, slot: int, chance: float, total: float) -> float:
        if total == 0:
            self._copy(self, slot, ix.MIXTURE)
        else:
            self._blend(ix.MIXTURE, slot, chance / (total + chance))
        return total + chance

    def _update_mode(self, j: int, model: Array, count: int, timing: Pair) -> None:
        self._room.update_live(j, model, count, self.gaussians[j], timing)
        self._consider(j, ix.SHARED)

    def _apply_bayes(self) -> float:
        """mu_j = mu_j L_j / L, where L = sum_j mu_j L_j. Gives log L."""
        likelihood, best, total = self._room.likelihood, -1e300, 0.0
        for j in range(self.modes.count):
            best = max(best, likelihood[j])
        for j in range(self.modes.count):
            self.probabilities[j] *= math.exp(max(likelihood[j] - best, NEGLIGIBLE))
            total += self.probabilities[j]
        for j in range(self.modes.count):
            self.probabilities[j] /= total
        return best + math.log(total)

    def _gather_offset(self) -> None:
        room, mean, square = self._room, 0.0, 0.0
        for j in range(self.modes.count):
            chance = self.probabilities[j]
            mean += chance * room.offset[j]
            square += chance * (room.offset_variance[j] + room.offset[j] * room.offset[j])
        self.offset_estimate = (mean, square - mean * mean)
