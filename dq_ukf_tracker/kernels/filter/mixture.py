"""Gaussians that lie close together, held as errors from one state: the storage of an IMM."""

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import State, Twist, Vector
from . import kalman
from .prediction import Process


class Mixture:
    """Only `live` slots hold anything. The bias is held whole, not as an error from `state`.

    `cruise` is a second twist, which is carried along with the state's.
    """

    def __init__(self, state: State) -> None:
        self.state, self.cruise = state, (state[2], state[3])
        self.gaussians = np.empty((ix.SLOTS + 1, ix.SIZE, ix.WIDTH))
        self._scratch, self.live = self.gaussians[ix.SLOTS], np.zeros(ix.SLOTS, np.uint8)
        self.gaussians[ix.MIXTURE, :, :] = 0.0
        self.live[ix.MIXTURE] = 1

    def variance(self, start: int) -> float:
        """The sum of three of the mixture's variances."""
        if not 0 <= start <= 9:
            raise ValueError("a part of the state starts at 0 to 9")
        total = 0.0
        for i in range(start, start + 3):
            total += self.gaussians[ix.MIXTURE, i, i]
        return total

    def motion_chi_square(self, camera: Twist, crawl: float) -> float:
        """How surely the twist relative to the camera is not zero, axis by axis.

        No axis counts as surer than `crawl`, in ranges or radians per second.
        """
        relative, total = rigid.with_camera_twist(self.state, camera, -1.0), 0.0
        kalman.write_error(self._scratch, 0, (relative[0], relative[0], relative[2], relative[3]))
        for i in range(6, 12):
            floor = crawl * crawl * (rigid.dot(relative[0], relative[0]) if i < 9 else 1.0)
            speed = self._scratch[0, i]
            total += speed * speed / (self.gaussians[ix.MIXTURE, i, i] + floor)
        return total

    def bias(self, index: int) -> float:
        if not 0 <= index < ix.SIZE - ix.BIAS:
            raise ValueError("there are eight biases")
        return self.gaussians[ix.MIXTURE, ix.BIAS + index, ix.MEAN]

    def transform(self, process: Process) -> None:
        """The unscented prediction without noise. All slots share the mixture's sigma points."""
        cruising = process.move((self.state[0], self.state[1], self.cruise[0], self.cruise[1]))
        self.cruise = cruising[2], cruising[3]
        self.state = process.linearize(self.state, self.gaussians[ix.MIXTURE])
        jacobian = process.jacobian
        for i in range(12):  # most slopes are zero but for rounding, and need no work
            for k in range(12):
                slope = jacobian[i, k]
                spread = slope * slope * self.gaussians[ix.MIXTURE, k, k]
                if spread < 1e-14 * self.gaussians[ix.MIXTURE, i, i]:
                    jacobian[i, k] = 0.0
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                self._carry(self.gaussians[slot], jacobian)

    def age_bias(self, correlation: float, variance: float) -> None:
        """One step of the Gauss-Markov process of the bias, which tends to `variance`."""
        factors = [1.0] * 24
        for j in range(ix.BIAS, ix.SIZE):
            factors[j] = correlation
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                for i in range(ix.SIZE):
                    factor = factors[i]
                    for j in range(ix.WIDTH):
                        self.gaussians[slot, i, j] *= factor * factors[j]
                    self.gaussians[slot, i, i] += (1 - factor * factor) * variance

    def add_noise(self, noise: Array) -> None:
        if noise.shape[0] != ix.SIZE or noise.shape[1] != ix.SIZE:
            raise ValueError("the noise must be 20 by 20")
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                for i in range(ix.SIZE):
                    for j in range(ix.SIZE):
                        self.gaussians[slot, i, j] += noise[i, j]

    def nudge(self, shift: Vector, bias_u: float, bias_v: float) -> None:
        """Move the position, and the last two biases."""
        self.state = (rigid.add(self.state[0], shift), self.state[1], self.state[2], self.state[3])
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                self.gaussians[slot, ix.DISTORTION, ix.MEAN] += bias_u
                self.gaussians[slot, ix.DISTORTION + 1, ix.MEAN] += bias_v

    def retime(self, readout_s: float, offset_s: float) -> None:
        """Become what the filter would have been, had the two times been larger by so much."""
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                for i in range(ix.SIZE):
                    change = readout_s * self.gaussians[slot, i, ix.BY_READOUT]
                    change += offset_s * self.gaussians[slot, i, ix.BY_OFFSET]
                    self.gaussians[slot, i, ix.MEAN] += change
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
            for j in range(12):
                rows[i, j] = self.gaussians[ix.MIXTURE, i, j] + other.gaussians[ix.MIXTURE, i, j]
            rows[i, 12] = rows[12, i]
        kalman.triangulate(rows, 12, 13, 1e-20)
        return kalman.column_product(rows, 12, 12, 12) / widening

    def report(self, about: State, weight: float, wide: bool, moments: Array) -> None:
        """Add, to `moments` (14, 12), the mean squared error if `about` is reported, and then the
        state's slopes by the two times. Both are multiplied by `weight`.
        """
        if moments.shape[0] != 14 or moments.shape[1] != 12:
            raise ValueError("the moments must be 14 by 12")
        slot, gap = ix.WIDE if wide and self.live[ix.WIDE] else ix.MIXTURE, self._scratch
        kalman.write_error(gap, 0, rigid.lift(about, self.state))
        zero = (0.0, 0.0, 0.0)
        kalman.write_error(gap, 1, (self._by_delay[0], self._by_delay[1], zero, zero))
        for i in range(12):
            for j in range(12):
                moments[i, j] += weight * (self.gaussians[slot, i, j] + gap[0, i] * gap[0, j])
            moments[12, i] += weight * (self.gaussians[ix.MIXTURE, i, ix.BY_READOUT] + gap[1, i])
            moments[13, i] += weight * self.gaussians[ix.MIXTURE, i, ix.BY_OFFSET]

    def _carry(self, gaussian: Array, jacobian: Array) -> None:
        """F P F^T, as F times the transpose of F P. The bias stays as it is."""
        half = self._scratch
        kalman.multiply(half, jacobian, gaussian, 12, 12)
        for i in range(12):
            for j in range(ix.SIZE):
                gaussian[j, i] = half[i, j]
            for j in range(12, ix.WIDTH):
                gaussian[i, j] = half[i, j]
        kalman.multiply(half, jacobian, gaussian, 12, 12)
        for i in range(12):
            for j in range(i, 12):
                gaussian[i, j] = gaussian[j, i] = half[i, j]

    def _mean_state(self) -> State:
        return rigid.retract(self.state, kalman.read_mean(self.gaussians[ix.MIXTURE]))

    def _rebase(self, state: State) -> None:
        """Hold the same Gaussians as errors from another state."""
        gap, self.state = rigid.lift(state, self.state), state
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                kalman.shift_mean(self.gaussians[slot], gap)

    def _consider(self, slot: int, prior: int) -> None:
        """Take back what an update did to the biases that pass for a pose (Schmidt's filter).

        They are allowed for and never estimated: only the motion model could tell them from the
        pose, and it is not that exact.
        """
        for i in range(ix.BIAS, ix.DISTORTION):
            for j in range(ix.BIAS, ix.DISTORTION):
                self.gaussians[slot, i, j] = self.gaussians[prior, i, j]
            for j in range(ix.SIZE, ix.WIDTH):
                self.gaussians[slot, i, j] = 0.0

    def _copy(self, source: "Mixture", origin: int, slot: int) -> None:
        self.live[slot], line = 1, [0.0] * 24
        for i in range(ix.SIZE):
            for j in range(ix.WIDTH):
                line[j] = source.gaussians[origin, i, j]
            for j in range(ix.WIDTH):
                self.gaussians[slot, i, j] = line[j]

    def _blend(self, slot: int, other: int, share: float) -> None:
        """Replace a slot by the moments of its mixture with `share` of another."""
        gap, line = [0.0] * 24, [0.0] * 24
        for i in range(ix.SIZE):
            gap[i] = self.gaussians[other, i, ix.MEAN] - self.gaussians[slot, i, ix.MEAN]
        for i in range(ix.SIZE):
            factor = (1 - share) * gap[i]
            for j in range(ix.WIDTH):
                line[j] = self.gaussians[other, i, j] + factor * gap[j]
            for j in range(ix.WIDTH):
                self.gaussians[slot, i, j] += share * (line[j] - self.gaussians[slot, i, j])
