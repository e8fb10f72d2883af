"""One DQ-UKF whose process noise is one of several modes: an interacting multiple model (IMM).

`predict` and `update` are the paper's two steps. With one mode they give what `DualQuaternionUKF`
gives. An improbable mode is dormant: it keeps a probability but no Gaussian of its own, and is
taken to be the whole mixture plus one step of its own noise.
"""

import math

import numpy as np

from ..arrays import Array
from . import kalman, mixture, prediction
from .aliases import Pair, State
from .kalman import Kalman
from .mixture import Mixture
from .prediction import Motion

# Points are judged, and looked for, as if every mode had this much more probability, so that the
# first image of a manoeuvre is not taken for wrong points.
MODE_FLOOR = 0.001
NEGLIGIBLE = -60.0  # a log likelihood ratio; far smaller weights turn denormal, which is slow
HELD_VARIANCE = 1e-10  # keeps a held twist's covariance positive definite, (m/s)^2 and (rad/s)^2
TERMS = prediction.NOISES + prediction.DRIFTS
LIKELIHOOD, OFFSET, OFFSET_VARIANCE, MISS, FREEDOM = 0, 1, 2, 3, 4  # what an update finds per mode


class Modes:
    """`weights` (modes, 9) say how much of each of `prediction`'s noises and drifts a mode has.

    `changes` (modes, modes) are the chances of where a change of mode leads, which comes
    `change_rate` times a second. A mode below `live_probability` is dormant. In the last
    `held` modes the target has no twist of its own.
    """

    def __init__(
        self,
        weights: Array,
        prior: Array,
        changes: Array,
        change_rate: float,
        live_probability: float,
        held: int,
    ) -> None:
        count = len(prior)
        if not 0 <= held < count <= mixture.MAX_MODES:
            raise ValueError(f"there must be 1 to {mixture.MAX_MODES} modes, and fewer held")
        if weights.shape != (count, TERMS) or changes.shape != (count, count):
            raise ValueError("each mode needs its weights, and its chances of change")
        self.count, self.first_held, self.change_rate = count, count - held, change_rate
        self.noises = 1 + max(
            np.flatnonzero(weights[:, : prediction.NOISES].any(axis=0)), default=-1
        )
        self.live_probability = min(live_probability, 0.5 / count)  # so that one is always live
        self.weights, self.prior, self.changes = weights, prior, changes


class Workspace(Kalman):
    """Room that any number of filters can share. `terms` is what each noise and drift adds to the
    first columns of `rows`, and its last entry is those columns for a dormant mode without any.
    """

    def __init__(self) -> None:
        Kalman.__init__(self)
        self.terms = np.zeros((TERMS + 1, kalman.COLUMNS, kalman.COLUMNS + kalman.MEANS))
        self.by_mode = np.zeros((mixture.MAX_MODES, FREEDOM + 1))
        self.sums = np.zeros((2, max(TERMS, 12)))


class Imm(Mixture):
    def __init__(self, state: State, modes: Modes, room: Workspace) -> None:
        Mixture.__init__(self, state)
        self._room, self.probabilities = room, np.zeros(mixture.MAX_MODES)
        self._noises = np.zeros((prediction.NOISES, 12, 12))
        self._drifts = np.zeros((prediction.DRIFTS, 12))
        self.set_modes(modes)

    def copy(self) -> "Imm":
        other = Imm(self.state, self.modes, self._room)
        for slot in range(mixture.SLOTS):
            if self.live[slot]:
                other._copy(self, slot, slot)
        other.probabilities[:] = self.probabilities
        other._noises[:, :, :] = self._noises
        other._drifts[:, :] = self._drifts
        other._by_delay = self._by_delay
        return other

    def set_modes(self, modes: Modes) -> None:
        """Forget which mode is on, and keep the whole mixture."""
        self.modes = modes
        for slot in range(mixture.SLOTS):
            self.live[slot] = slot == mixture.MIXTURE
        for j in range(modes.count):
            self.probabilities[j] = modes.prior[j]

    def begin(self, motion: Motion, covariance: Array, speeds: Modes) -> None:
        """Start from `covariance`, plus a twist whose variances are the weights of `speeds`."""
        if speeds.count != self.modes.count:
            raise ValueError("each mode needs its first speeds")
        self.add_noise(covariance)
        motion.spread(self.state[0], (0.0, 0.0, 1.0), self._noises)
        self._copy(self, mixture.MIXTURE, mixture.DORMANT)
        for j in range(speeds.count):
            self._wake(j, speeds)
        self._gather_prediction()

    def predict(self, motion: Motion) -> None:
        modes, coasting = self.modes, self.live[mixture.DORMANT]
        for j in range(modes.count):
            if coasting and not self.live[j]:  # noise must add up while there are no readings
                self._wake(j, modes)
        self._switch_modes(motion.dt, 0.0 if coasting else modes.live_probability)
        self.live[mixture.WIDE] = self.live[mixture.DORMANT] = 0
        start = self.state
        self.transform(motion)
        motion.departures(start, self.state, self._noises, self._drifts)
        self._copy(self, mixture.MIXTURE, mixture.DORMANT)
        for j in range(modes.count):
            if self.live[j]:
                self._depart(j, modes)
        self._gather_prediction()

    def update(self, model: Array, count: int, reference: State, timing: Pair) -> float:
        """Take in `count` rows of a model that is linear about `reference`. Gives their log
        likelihood. `timing` is the variances of the readout time and of the time offset.
        """
        if (
            not 0 <= count <= min(model.shape[0], kalman.COLUMNS)
            or model.shape[1] != kalman.COLUMNS
        ):
            raise ValueError("the model's shape does not suit its count of rows")
        if not self.live[mixture.DORMANT]:
            raise ValueError("an update must follow a prediction")
        room, modes = self._room, self.modes
        self._rebase(reference)
        self._project_terms(model, count)
        best = -1e300
        for j in range(modes.count):
            self._weigh(j, model, count, timing)
            best = max(best, room.by_mode[j, LIKELIHOOD])
        evidence = 0.0
        for j in range(modes.count):
            self.probabilities[j] *= math.exp(max(room.by_mode[j, LIKELIHOOD] - best, NEGLIGIBLE))
            evidence += self.probabilities[j]
        for j in range(modes.count):
            self.probabilities[j] /= evidence
            if not self.live[j] and self.probabilities[j] > modes.live_probability:
                self._wake(j, modes)
                self._weigh(j, model, count, timing)
        self.live[mixture.WIDE] = self.live[mixture.DORMANT] = 0
        self._gather(mixture.MIXTURE, 0.0)
        self._gather_findings()
        self._rebase(self._mean_state())
        return best + math.log(evidence)

    def share(self, term: int) -> float:
        """The mean over the modes of one of their weights."""
        if not 0 <= term < TERMS:
            raise ValueError("there is no such weight")
        total = 0.0
        for j in range(self.modes.count):
            total += self.probabilities[j] * self.modes.weights[j, term]
        return total

    def _switch_modes(self, dt: float, least: float) -> None:
        """Give each mode its chance to become another. What flows in is the whole mixture."""
        modes, inflow = self.modes, self._room.by_mode
        leaving = -math.expm1(-modes.change_rate * dt)
        for j in range(modes.count):
            inflow[j, 0] = 1e-30
            for i in range(modes.count):
                inflow[j, 0] += leaving * self.probabilities[i] * modes.changes[i, j]
        for j in range(modes.count):
            stays = self.live[j] and self.probabilities[j] >= least
            self.probabilities[j] = (1 - leaving) * self.probabilities[j] + inflow[j, 0]
            self.live[j] = stays
            if stays:
                self._blend(j, mixture.MIXTURE, inflow[j, 0] / self.probabilities[j])
            if j >= modes.first_held:
                if not stays:
                    self._copy(self, mixture.MIXTURE, j)
                self._hold(j)

    def _hold(self, slot: int) -> None:
        zero = (0.0, 0.0, 0.0)
        kalman.write_error(self._scratch, 0, (zero, zero, self.state[2], self.state[3]))
        for i in range(kalman.TWIST, kalman.BIAS):
            for j in range(kalman.SIZE):
                self.covariances[slot, i, j] = self.covariances[slot, j, i] = 0.0
            self.covariances[slot, i, i] = HELD_VARIANCE
            self.means[slot, kalman.MEAN, i] = -self._scratch[0, i]
            self.means[slot, kalman.BY_READOUT, i] = self.means[slot, kalman.BY_OFFSET, i] = 0.0

    def _wake(self, j: int, modes: Modes) -> None:
        self._copy(self, mixture.DORMANT, j)
        self._depart(j, modes)

    def _depart(self, j: int, modes: Modes) -> None:
        """Add a mode's own noise and drift."""
        for kind in range(prediction.NOISES):
            self._add_noise(j, kind, modes.weights[j, kind])
        for kind in range(prediction.DRIFTS):
            row, weight = _row_of(kind), modes.weights[j, prediction.NOISES + kind]
            for i in range(12):
                self.means[j, row, i] += weight * self._drifts[kind, i]

    def _add_noise(self, slot: int, kind: int, weight: float) -> None:
        if weight != 0:
            covariances, noises = self.covariances, self._noises
            for i in range(12):
                for j in range(12):
                    covariances[slot, i, j] += weight * noises[kind, i, j]

    def _gather_prediction(self) -> None:
        self._gather(mixture.MIXTURE, 0.0)
        self._gather(mixture.WIDE, MODE_FLOOR)
        self._rebase(self._mean_state())

    def _gather(self, slot: int, floor: float) -> None:
        """Put the mixture's moments in a slot, with `floor` added to each probability."""
        modes, sums, total, dormant = self.modes, self._room.sums, 0.0, 0.0
        sums[:, :] = 0.0
        for j in range(modes.count):
            weight = self.probabilities[j] + floor
            if self.live[j]:
                total = self._include(slot, j, weight, total)
            elif self.live[mixture.DORMANT]:
                dormant += weight
                for term in range(TERMS):
                    sums[0, term] += weight * modes.weights[j, term]
        if dormant > 0:
            total = self._include(slot, mixture.DORMANT, dormant, total)
            for kind in range(prediction.NOISES):
                self._add_noise(slot, kind, sums[0, kind] / total)
            for kind in range(prediction.DRIFTS):
                weight = sums[0, prediction.NOISES + kind] / total
                for i in range(12):
                    self.means[slot, _row_of(kind), i] += weight * self._drifts[kind, i]
                    if kind != prediction.OFFSET:
                        factor = weight * (1 - weight) * self._drifts[kind, i]
                        for j in range(12):
                            self.covariances[slot, i, j] += factor * self._drifts[kind, j]

    def _include(self, slot: int, other: int, weight: float, total: float) -> float:
        if total == 0:
            self._copy(self, other, slot)
        else:
            self._blend(slot, other, weight / (total + weight))
        return total + weight

    def _project_terms(self, model: Array, count: int) -> None:
        """What the readings see of each noise and drift, from which any dormant mode follows."""
        room, terms, half, noises = self._room, self._room.terms, self._room.sums, self._noises
        room.innovate(
            model,
            count,
            self.covariances[mixture.DORMANT],
            self.means[mixture.DORMANT],
            kalman.SIZE,
        )
        for i in range(count):
            for j in range(i, count + kalman.MEANS):
                terms[TERMS, i, j] = room.rows[i, j]
                for term in range(TERMS):
                    terms[term, i, j] = 0.0
            for kind in range(self.modes.noises):
                for j in range(12):
                    half[1, j] = 0.0
                for k in range(12):
                    slope = model[i, k]
                    for j in range(12):
                        half[1, j] += slope * noises[kind, k, j]
                for j in range(i, count):
                    total = 0.0
                    for k in range(12):
                        total += half[1, k] * model[j, k]
                    terms[kind, i, j] = total
            for kind in range(prediction.DRIFTS):
                total = 0.0
                for k in range(12):
                    total -= model[i, k] * self._drifts[kind, k]
                terms[prediction.NOISES + kind, i, count + _row_of(kind)] = total

    def _weigh(self, j: int, model: Array, count: int, timing: Pair) -> None:
        """Update a live mode. Note any mode's log likelihood, and its estimate of the offset."""
        room, rows, terms, width = (
            self._room,
            self._room.rows,
            self._room.terms,
            count + kalman.MEANS,
        )
        if self.live[j]:
            covariance, means = self.covariances[j], self.means[j]
            room.innovate(model, count, covariance, means, kalman.SIZE)
            log_determinant = room.correct(count, covariance, means, kalman.SIZE)
        else:
            for i in range(count):
                for k in range(i, width):
                    rows[i, k] = terms[TERMS, i, k]
            for term in range(TERMS):
                weight = self.modes.weights[j, term]
                if weight != 0:
                    for i in range(count):
                        for k in range(i, width):
                            rows[i, k] += weight * terms[term, i, k]
            log_determinant = kalman.triangulate(rows, count, width, 1.0)
        # The innovation is linear in the two times, so they can be integrated out (Friedland).
        a, c = timing
        aa, ab, bb = room.product(count, 1, 1), room.product(count, 1, 2), room.product(count, 2, 2)
        pull_a, pull_b = -room.product(count, 0, 1), -room.product(count, 0, 2)
        growth = 1 + a * aa + c * bb + a * c * max(aa * bb - ab * ab, 0.0)
        a, b, c = a * (1 + c * bb) / growth, -a * c * ab / growth, c * (1 + a * aa) / growth
        readout, offset = a * pull_a + b * pull_b, b * pull_a + c * pull_b
        squares = room.product(count, 0, 0) - readout * pull_a - offset * pull_b
        found = room.by_mode
        found[j, LIKELIHOOD] = -0.5 * (squares + math.log(growth)) - log_determinant
        found[j, OFFSET], found[j, OFFSET_VARIANCE] = offset, c
        if self.live[j]:
            found[j, MISS], found[j, FREEDOM] = room.miss(count, offset)
            self._consider(j, mixture.DORMANT)

    def _gather_findings(self) -> None:
        found, mean, square, live = self._room.by_mode, 0.0, 0.0, 0.0
        self.squared_miss = self.miss_freedom = 0.0
        for j in range(self.modes.count):
            weight = self.probabilities[j]
            mean += weight * found[j, OFFSET]
            square += weight * (found[j, OFFSET_VARIANCE] + found[j, OFFSET] * found[j, OFFSET])
            if self.live[j]:
                live += weight
                self.squared_miss += (found[j, MISS] - self.squared_miss) * weight / live
                self.miss_freedom += (found[j, FREEDOM] - self.miss_freedom) * weight / live
        self.offset_estimate = (mean, square - mean * mean)


def _row_of(drift: int) -> int:
    return kalman.BY_OFFSET if drift == prediction.OFFSET else kalman.MEAN
