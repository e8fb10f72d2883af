"""Gaussians that lie close together, held as errors from one state: the storage of an IMM."""

import numpy as np

from ..arrays import Array
from . import kalman, rigid
from .aliases import State, Twist, Vector
from .prediction import Process

# The slots: one for each mode, then the whole mixture, the same with a floor under each mode's
# probability, and what the dormant modes are before their own noise.
MAX_MODES, MIXTURE, WIDE, DORMANT, SLOTS = 60, 60, 61, 62, 63


class Mixture:
    """Only `live` slots hold anything. The bias is held whole, not as an error from `state`."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.means = np.empty((SLOTS, kalman.MEANS, kalman.SIZE))
        self.covariances = np.empty((SLOTS, kalman.SIZE, kalman.SIZE))
        self.live = np.zeros(SLOTS, np.uint8)
        self._scratch = np.empty((kalman.SIZE, kalman.SIZE))
        self.live[MIXTURE] = 1
        self._clear(MIXTURE)

    def variance(self, start: int) -> float:
        """The sum of three of the mixture's variances."""
        if not 0 <= start <= 9:
            raise ValueError("a part of the state starts at 0 to 9")
        total = 0.0
        for i in range(start, start + 3):
            total += self.covariances[MIXTURE, i, i]
        return total

    def motion_chi_square(self, camera: Twist, crawl: float) -> float:
        """How surely the twist relative to the camera is not zero, axis by axis.

        No axis counts as surer than `crawl`, in ranges or radians per second.
        """
        relative, total = rigid.with_camera_twist(self.state, camera, -1.0), 0.0
        kalman.write_error(self._scratch, 0, (relative[0], relative[0], relative[2], relative[3]))
        for i in range(6, 12):
            floor = crawl * crawl * (rigid.dot(relative[0], relative[0]) if i < 9 else 1.0)
            total += (
                self._scratch[0, i]
                * self._scratch[0, i]
                / (self.covariances[MIXTURE, i, i] + floor)
            )
        return total

    def bias(self, index: int) -> float:
        if not 0 <= index < kalman.SIZE - kalman.BIAS:
            raise ValueError("there are eight biases")
        return self.means[MIXTURE, kalman.MEAN, kalman.BIAS + index]

    def transform(self, process: Process) -> None:
        """The unscented prediction without noise. All slots share the mixture's sigma points."""
        self.state = process.linearize(self.state, self.covariances[MIXTURE])
        slopes, half, covariances, means = (
            process.slopes,
            self._scratch,
            self.covariances,
            self.means,
        )
        size = kalman.SIZE
        for k in range(12):  # most slopes are zero but for rounding, and need no work
            for i in range(12):
                spread = slopes[k, i] * slopes[k, i] * covariances[MIXTURE, k, k]
                if spread < 1e-14 * covariances[MIXTURE, i, i]:
                    slopes[k, i] = 0.0
        for slot in range(SLOTS):
            if not self.live[slot]:
                continue
            half[:, :] = 0.0
            for i in range(12):
                for k in range(12):
                    factor = slopes[k, i]
                    for j in range(size if factor != 0 else 0):
                        half[i, j] += factor * covariances[slot, k, j]
            for i in range(12):
                for j in range(12):
                    covariances[slot, i, j] = 0.0
                for k in range(12):
                    factor = half[i, k]
                    for j in range(12):
                        covariances[slot, i, j] += factor * slopes[k, j]
                for j in range(i):
                    covariances[slot, j, i] = covariances[slot, i, j]
                for j in range(12, size):
                    covariances[slot, i, j] = covariances[slot, j, i] = half[i, j]
            for i in range(kalman.MEANS):
                for k in range(12):
                    factor = means[slot, i, k]
                    for j in range(12):
                        half[12 + i, j] += factor * slopes[k, j]
                for j in range(12):
                    means[slot, i, j] = half[12 + i, j]

    def age_bias(self, correlation: float, variance: float) -> None:
        """One step of the Gauss-Markov process of the bias, which tends to `variance`."""
        covariances, first, size = self.covariances, kalman.BIAS, kalman.SIZE
        for slot in range(SLOTS):
            if self.live[slot]:
                for i in range(first, size):
                    for j in range(size):
                        covariances[slot, i, j] *= correlation
                        covariances[slot, j, i] *= correlation
                    covariances[slot, i, i] += (1 - correlation * correlation) * variance
                    for j in range(kalman.MEANS):
                        self.means[slot, j, i] *= correlation

    def add_noise(self, noise: Array) -> None:
        if noise.shape[0] != kalman.SIZE or noise.shape[1] != kalman.SIZE:
            raise ValueError("the noise must be 20 by 20")
        for slot in range(SLOTS):
            if self.live[slot]:
                for i in range(kalman.SIZE):
                    for j in range(kalman.SIZE):
                        self.covariances[slot, i, j] += noise[i, j]

    def nudge(self, shift: Vector, bias_u: float, bias_v: float) -> None:
        """Move the position, and the last two biases."""
        self.state = (rigid.add(self.state[0], shift), self.state[1], self.state[2], self.state[3])
        for slot in range(SLOTS):
            if self.live[slot]:
                self.means[slot, kalman.MEAN, kalman.SIZE - 2] += bias_u
                self.means[slot, kalman.MEAN, kalman.SIZE - 1] += bias_v

    def retime(self, readout_s: float, offset_s: float) -> None:
        """Become what the filter would have been, had the two times been larger by so much."""
        means = self.means
        for slot in range(SLOTS):
            if self.live[slot]:
                for j in range(kalman.SIZE):
                    means[slot, kalman.MEAN, j] += readout_s * means[slot, kalman.BY_READOUT, j]
                    means[slot, kalman.MEAN, j] += offset_s * means[slot, kalman.BY_OFFSET, j]
        zero, shift, turn = (0.0, 0.0, 0.0), self._by_delay[0], self._by_delay[1]
        shift, turn = rigid.scaled(shift, readout_s), rigid.scaled(turn, readout_s)
        self._rebase(self._mean_state())
        self.state = rigid.retract(self.state, (shift, turn, zero, zero))

    def set_delay(self, mean_row: float, camera: Twist) -> None:
        """Off the middle row, the pose at the stamp rests on the readout time."""
        _, _, velocity, spin = rigid.with_camera_twist(self.state, camera, -1.0)
        self._by_delay = (rigid.scaled(velocity, -mean_row), rigid.scaled(spin, -mean_row))

    def distance(self, other: "Mixture", widening: float) -> float:
        """The chi-square between two states, over `widening` times the sum of their covariances."""
        rows = self._scratch
        kalman.write_error(rows, 12, rigid.lift(self.state, other.state))
        for i in range(12):
            for j in range(i, 12):
                rows[i, j] = self.covariances[MIXTURE, i, j] + other.covariances[MIXTURE, i, j]
            rows[i, 12] = rows[12, i]
        kalman.triangulate(rows, 12, 13, 1e-20)
        total = 0.0
        for i in range(12):
            total += rows[i, 12] * rows[i, 12]
        return total / widening

    def report(self, about: State, weight: float, wide: bool, moments: Array) -> None:
        """Add, to `moments` (14, 12), the mean squared error if `about` is reported, and then the
        state's slopes by the two times. Both are multiplied by `weight`.
        """
        if moments.shape[0] != 14 or moments.shape[1] != 12:
            raise ValueError("the moments must be 14 by 12")
        slot, gap = WIDE if wide and self.live[WIDE] else MIXTURE, self._scratch
        kalman.write_error(gap, 0, rigid.lift(about, self.state))
        zero = (0.0, 0.0, 0.0)
        kalman.write_error(gap, 1, (self._by_delay[0], self._by_delay[1], zero, zero))
        for j in range(12):
            for i in range(12):
                moments[i, j] += weight * (self.covariances[slot, i, j] + gap[0, i] * gap[0, j])
            moments[12, j] += weight * (self.means[MIXTURE, kalman.BY_READOUT, j] + gap[1, j])
            moments[13, j] += weight * self.means[MIXTURE, kalman.BY_OFFSET, j]

    def _mean_state(self) -> State:
        return rigid.retract(self.state, kalman.read_error(self.means[MIXTURE], kalman.MEAN))

    def _rebase(self, state: State) -> None:
        """Hold the same Gaussians as errors from another state."""
        kalman.write_error(self._scratch, 0, rigid.lift(state, self.state))
        self.state = state
        for slot in range(SLOTS):
            if self.live[slot]:
                for j in range(12):
                    self.means[slot, kalman.MEAN, j] += self._scratch[0, j]

    def _consider(self, slot: int, prior: int) -> None:
        """Take back what an update did to the biases that pass for a pose (Schmidt's filter).

        They are allowed for and never estimated: only the motion model could tell them from the
        pose, and it is not that exact.
        """
        for i in range(kalman.BIAS, kalman.DISTORTION):
            for j in range(kalman.BIAS, kalman.DISTORTION):
                self.covariances[slot, i, j] = self.covariances[prior, i, j]
            for j in range(kalman.MEANS):
                self.means[slot, j, i] = 0.0

    def _clear(self, slot: int) -> None:
        self.means[slot, :, :] = 0.0
        self.covariances[slot, :, :] = 0.0

    def _copy(self, source: "Mixture", origin: int, slot: int) -> None:
        self.live[slot] = 1
        for j in range(kalman.SIZE):
            for i in range(kalman.MEANS):
                self.means[slot, i, j] = source.means[origin, i, j]
        ours, theirs, size = self.covariances, source.covariances, kalman.SIZE
        for i in range(size):
            for j in range(size):
                ours[slot, i, j] = theirs[origin, i, j]

    def _blend(self, slot: int, other: int, share: float) -> None:
        """Replace a slot by the moments of its mixture with `share` of another."""
        means, covariances, gap, size = self.means, self.covariances, self._scratch, kalman.SIZE
        for j in range(size):
            gap[0, j] = means[other, kalman.MEAN, j] - means[slot, kalman.MEAN, j]
            for i in range(kalman.MEANS):
                means[slot, i, j] += share * (means[other, i, j] - means[slot, i, j])
        for i in range(size):
            factor = (1 - share) * gap[0, i]
            for j in range(size):
                change = covariances[other, i, j] - covariances[slot, i, j] + factor * gap[0, j]
                covariances[slot, i, j] += share * change
