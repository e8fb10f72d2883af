"""One DQ-UKF whose process noise is one of several modes: an interacting multiple model (IMM).

`predict` and `update` are the paper's two steps. With one mode they give what `DualQuaternionUKF`
gives. An improbable mode is dormant: it keeps a probability but no Gaussian of its own, and is
taken to be the whole mixture plus one step of its own noise.
"""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Pair, State
from . import kalman
from .mixture import Mixture
from .modes import Modes, Workspace
from .prediction import Motion

# Points are judged, and looked for, as if every mode had this much more probability, so that the
# first image of a manoeuvre is not taken for wrong points.
MODE_FLOOR = 0.001
NEGLIGIBLE = -60.0  # a log likelihood ratio; far smaller weights turn denormal, which is slow
HELD_VARIANCE = 1e-10  # keeps a held twist's covariance positive definite, (m/s)^2 and (rad/s)^2
DRAG_S = 0.15  # the time constant of a drag of full weight
CRUISE_S = 1.0  # a drag leads to the mean twist of about so long


class Imm(Mixture):
    def __init__(self, state: State, modes: Modes, room: Workspace) -> None:
        Mixture.__init__(self, state)
        self._room, self.probabilities = room, np.zeros(ix.MAX_MODES)
        self._terms = np.zeros((ix.NOISES + 1, 12, 12))  # of the last step; see `Motion.departures`
        self._drag_s, self._cruised_s = DRAG_S, 0.0
        self.set_modes(modes)

    def __reduce__(self) -> tuple:
        live = np.array(self.live)
        arrays = np.array(self.gaussians)[np.flatnonzero(live)], np.array(self.probabilities)
        held = live, *arrays, np.array(self._terms), self._by_delay, self.cruise, self._cruised_s
        return Imm, (self.state, self.modes, self._room), held

    def __setstate__(self, held: tuple) -> None:
        live, gaussians, probabilities, terms, self._by_delay, self.cruise, self._cruised_s = held
        np.copyto(np.asarray(self.live), live)
        np.asarray(self.gaussians)[np.flatnonzero(live)] = gaussians
        np.copyto(np.asarray(self.probabilities), probabilities)
        np.copyto(np.asarray(self._terms), terms)

    def copy(self) -> "Imm":
        other = Imm(self.state, self.modes, self._room)
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                other._copy(self, slot, slot)
        other.probabilities[:] = self.probabilities
        other._terms[:, :, :] = self._terms
        other._by_delay, other.cruise = self._by_delay, self.cruise
        other._cruised_s = self._cruised_s
        return other

    def set_modes(self, modes: Modes) -> None:
        """Forget which mode is on, and keep the whole mixture."""
        self.modes = modes
        for slot in range(ix.SLOTS):
            self.live[slot] = slot == ix.MIXTURE
        for j in range(modes.count):
            self.probabilities[j] = modes.prior[j]

    def begin(self, motion: Motion, covariance: Array, speeds: Modes) -> None:
        """Start from `covariance`, plus a twist whose variances are the weights of `speeds`."""
        if speeds.count != self.modes.count:
            raise ValueError("each mode needs its first speeds")
        self.add_noise(covariance)
        motion.spread(self.state[0], (0.0, 0.0, 1.0), self._terms)
        self._copy(self, ix.MIXTURE, ix.DORMANT)
        for j in range(speeds.count):
            self._wake(j, speeds)
        self._gather_prediction()

    def predict(self, motion: Motion) -> None:
        modes, coasting = self.modes, self.live[ix.DORMANT]
        for j in range(modes.count):
            if coasting and not self.live[j]:  # noise must add up while there are no readings
                self._wake(j, modes)
        self._switch_modes(motion.dt, 0.0 if coasting else modes.live_probability)
        self.live[ix.WIDE] = self.live[ix.DORMANT] = 0
        if not coasting:
            self._follow_cruise(motion.dt)
        start = self.state
        self.transform(motion)
        motion.departures(start, self.state, self._terms)
        self._drag(motion.dt)
        self._copy(self, ix.MIXTURE, ix.DORMANT)
        for j in range(modes.count):
            if self.live[j]:
                self._depart(j, modes)
        self._gather_prediction()

    def update(self, model: Array, count: int, reference: State, timing: Pair) -> float:
        """Take in `count` rows of a model that is linear about `reference`. Gives their log
        likelihood. `timing` is the variances of the readout time and of the time offset.
        """
        if not 0 <= count <= min(model.shape[0], ix.WIDTH) or model.shape[1] != ix.WIDTH:
            raise ValueError("the model's shape does not suit its count of rows")
        if not self.live[ix.DORMANT]:
            raise ValueError("an update must follow a prediction")
        room, modes = self._room, self.modes
        self._rebase(reference)
        room.weigh_dormant(modes, model, count, self.gaussians[ix.DORMANT], self._terms, timing)
        best = -1e300
        for j in range(modes.count):
            if self.live[j]:
                self._update_mode(j, model, count, timing)
            best = max(best, room.likelihood[j])
        evidence = 0.0
        for j in range(modes.count):
            self.probabilities[j] *= math.exp(max(room.likelihood[j] - best, NEGLIGIBLE))
            evidence += self.probabilities[j]
        for j in range(modes.count):
            self.probabilities[j] /= evidence
            if not self.live[j] and self.probabilities[j] > modes.live_probability:
                self._wake(j, modes)
                self._update_mode(j, model, count, timing)
        self.live[ix.WIDE] = self.live[ix.DORMANT] = 0
        self._gather(ix.MIXTURE, 0.0)
        self._gather_findings()
        self._rebase(self._mean_state())
        return best + math.log(evidence)

    def share(self, term: int) -> float:
        """The mean over the modes of one of their weights."""
        if not 0 <= term < ix.TERMS:
            raise ValueError("there is no such weight")
        total = 0.0
        for j in range(self.modes.count):
            total += self.probabilities[j] * self.modes.weights[j, term]
        return total

    def _switch_modes(self, dt: float, least: float) -> None:
        """Give each mode its chance to become another. What flows in is the whole mixture."""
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

    def _follow_cruise(self, dt: float) -> None:
        """Average the measured twist, over the track's life at first and then over `CRUISE_S`."""
        self._cruised_s = min(self._cruised_s, CRUISE_S) + dt
        gain = dt / (self._cruised_s + 1e-9)
        self.cruise = (
            rigid.add_scaled(rigid.scaled(self.cruise[0], 1 - gain), self.state[2], gain),
            rigid.add_scaled(rigid.scaled(self.cruise[1], 1 - gain), self.state[3], gain),
        )

    def _drag(self, dt: float) -> None:
        """Draw the twist towards the cruise: the state's by two drifts, a live mode's own here."""
        lost = -math.expm1(-dt / self._drag_s)
        behind, zero = self._drag_s * lost - dt, (0.0, 0.0, 0.0)
        velocity = rigid.add_scaled(self.state[2], self.cruise[0], -1.0)
        spin = rigid.add_scaled(self.state[3], self.cruise[1], -1.0)
        slowing = (rigid.scaled(velocity, behind), zero, rigid.scaled(velocity, -lost), zero)
        kalman.write_error(self._terms[ix.NOISES], ix.DRAG - ix.NOISES, slowing)
        slowing = (zero, rigid.scaled(spin, behind), zero, rigid.scaled(spin, -lost))
        kalman.write_error(self._terms[ix.NOISES], ix.SPIN_DRAG - ix.NOISES, slowing)
        for j in range(self.modes.count):
            for i in range(6 if self.live[j] else 0):
                own = self.gaussians[j, ix.TWIST + i, ix.MEAN]
                own *= self.modes.weights[j, ix.DRAG if i < 3 else ix.SPIN_DRAG]
                self.gaussians[j, i, ix.MEAN] += behind * own
                self.gaussians[j, ix.TWIST + i, ix.MEAN] -= lost * own

    def _hold(self, slot: int) -> None:
        zero = (0.0, 0.0, 0.0)
        kalman.write_error(self._scratch, 0, (zero, zero, self.state[2], self.state[3]))
        for i in range(ix.TWIST, ix.BIAS):
            for j in range(ix.SIZE):
                self.gaussians[slot, j, i] = 0.0
            for j in range(ix.WIDTH):
                self.gaussians[slot, i, j] = 0.0
            self.gaussians[slot, i, i] = HELD_VARIANCE
            self.gaussians[slot, i, ix.MEAN] = -self._scratch[0, i]

    def _wake(self, j: int, modes: Modes) -> None:
        self._copy(self, ix.DORMANT, j)
        self._depart(j, modes)

    def _depart(self, j: int, modes: Modes) -> None:
        """Add a mode's own noise and drift."""
        weights = [0.0] * 12
        for term in range(ix.TERMS):
            weights[term] = modes.weights[j, term]
        self._add_terms(j, weights)

    def _add_terms(self, slot: int, weights: list[float]) -> None:
        for i in range(12):
            line = [0.0] * 12
            for term in range(ix.NOISES):
                weight = weights[term]
                if weight != 0:
                    for j in range(12):
                        line[j] += weight * self._terms[term, i, j]
            for j in range(12):
                self.gaussians[slot, i, j] += line[j]
        for term in range(ix.NOISES, ix.TERMS):
            column, weight = ix.BY_OFFSET if term == ix.OFFSET else ix.MEAN, weights[term]
            for i in range(12 if weight else 0):
                drift = self._terms[ix.NOISES, term - ix.NOISES, i]
                self.gaussians[slot, i, column] += weight * drift

    def _gather_prediction(self) -> None:
        self._gather(ix.MIXTURE, 0.0)
        self._gather(ix.WIDE, MODE_FLOOR)
        self._rebase(self._mean_state())

    def _gather(self, slot: int, floor: float) -> None:
        """Put the mixture's moments in a slot, with `floor` added to each probability."""
        modes, sums, total, dormant = self.modes, [0.0] * 12, 0.0, 0.0
        for j in range(modes.count):
            weight = self.probabilities[j] + floor
            if self.live[j]:
                total = self._include(slot, j, weight, total)
            elif self.live[ix.DORMANT]:
                dormant += weight
                for term in range(ix.TERMS):
                    sums[term] += weight * modes.weights[j, term]
        if dormant > 0:
            total = self._include(slot, ix.DORMANT, dormant, total)
            for term in range(ix.TERMS):
                sums[term] /= total
            self._add_terms(slot, sums)
            for drift in range(ix.DRAG - ix.NOISES):  # a drag's spread is small beside its noise
                weight = sums[ix.NOISES + drift]
                for i in range(12 if weight else 0):
                    factor = weight * (1 - weight) * self._terms[ix.NOISES, drift, i]
                    for j in range(12):
                        self.gaussians[slot, i, j] += factor * self._terms[ix.NOISES, drift, j]

    def _include(self, slot: int, other: int, weight: float, total: float) -> float:
        if total == 0:
            self._copy(self, other, slot)
        else:
            self._blend(slot, other, weight / (total + weight))
        return total + weight

    def _update_mode(self, j: int, model: Array, count: int, timing: Pair) -> None:
        self._room.update_live(j, model, count, self.gaussians[j], timing)
        self._consider(j, ix.DORMANT)

    def _gather_findings(self) -> None:
        room, mean, square, live = self._room, 0.0, 0.0, 0.0
        self.squared_miss = self.miss_freedom = 0.0
        for j in range(self.modes.count):
            weight = self.probabilities[j]
            mean += weight * room.offset[j]
            square += weight * (room.offset_variance[j] + room.offset[j] * room.offset[j])
            if self.live[j]:
                live += weight
                self.squared_miss += (room.squared_miss[j] - self.squared_miss) * weight / live
                self.miss_freedom += (room.miss_freedom[j] - self.miss_freedom) * weight / live
        self.offset_estimate = (mean, square - mean * mean)
