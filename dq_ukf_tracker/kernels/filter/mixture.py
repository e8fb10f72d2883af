"""Gaussians that lie close together, held as errors from one state: the storage of an IMM."""

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import State, Twist, Vector
from . import kalman
from .prediction import Process


class Mixture:
    """Only `live` slots hold anything. The bias is held whole, not as an error from `state`."""

    def __init__(self, state: State) -> None:
        self.state = state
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

    def motion_chi_square(self, camera: Twist) -> float:
        """How surely the twist relative to the camera is not zero, axis by axis."""
        _, _, velocity, spin = rigid.with_camera_twist(self.state, camera, -1.0)
        kalman.write_error(self._scratch, 0, (velocity, spin, velocity, spin))
        total = 0.0
        for i in range(ix.TWIST, ix.BIAS):
            total += self._scratch[0, i] * self._scratch[0, i] / self.gaussians[ix.MIXTURE, i, i]
        return total

    def relative_state(self, camera: Twist, centre: Vector) -> State:
        """Of the target's origin, relative to the camera. `state` is that of its point `centre`."""
        return rigid.at_origin(rigid.with_camera_twist(self.state, camera, -1.0), centre)

    def bias(self, index: int) -> float:
        if not 0 <= index < ix.SIZE - ix.BIAS:
            raise ValueError("there are eight biases")
        return self.gaussians[ix.MIXTURE, ix.BIAS + index, ix.VALUE]

    def moments(self) -> Array:
        """A copy (SIZE, WIDTH) of the whole mixture's Gaussian."""
        return np.array(self.gaussians[ix.MIXTURE])

    def _transform(self, process: Process) -> None:
        """The unscented prediction without noise. All slots share the mixture's sigma points."""
        self.state = process.linearize(self.state, self.gaussians[ix.MIXTURE])
        jacobian = process.jacobian
        for i in range(12):  # most of the Jacobian is zero but for rounding, and needs no work
            for k in range(12):
                entry = jacobian[i, k]
                spread = entry * entry * self.gaussians[ix.MIXTURE, k, k]
                if spread < 1e-14 * self.gaussians[ix.MIXTURE, i, i]:
                    jacobian[i, k] = 0.0
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                self._carry(self.gaussians[slot], jacobian)

    def age_bias(self, correlation: float, fresh: float) -> None:
        """b' = correlation b + noise of variance `fresh`"""
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                for i in range(ix.SIZE):
                    for j in range(ix.BIAS, ix.SIZE):
                        self.gaussians[slot, i, j] *= correlation
                for i in range(ix.BIAS, ix.SIZE):
                    for j in range(ix.WIDTH):
                        self.gaussians[slot, i, j] *= correlation
                    self.gaussians[slot, i, i] += fresh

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
                self.gaussians[slot, ix.DISTORTION, ix.VALUE] += bias_u
                self.gaussians[slot, ix.DISTORTION + 1, ix.VALUE] += bias_v

    def retime(self, readout_s: float, offset_s: float) -> None:
        """Become what the filter would have been, had the two times been larger by so much."""
        for slot in range(ix.SLOTS):
            if self.live[slot]:
                for i in range(ix.SIZE):
                    change = readout_s * self.gaussians[slot, i, ix.READOUT]
                    change += offset_s * self.gaussians[slot, i, ix.OFFSET]
                    self.gaussians[slot, i, ix.VALUE] += change
        self._rebase(self._mean_state())

    def distance(self, other: "Mixture") -> float:
        """The chi-square between two states, over the sum of their covariances."""
        rows = self._scratch
        kalman.write_error(rows, 12, rigid.lift(self.state, other.state))
        for i in range(12):
            for j in range(12):
                rows[i, j] = self.gaussians[ix.MIXTURE, i, j] + other.gaussians[ix.MIXTURE, i, j]
            rows[i, 12] = rows[12, i]
        kalman.triangulate(rows, 12, 13, 1e-20)
        return kalman.column_product(rows, 12, 12, 12)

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
                kalman.add_to_column(self.gaussians[slot], ix.VALUE, gap)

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
        """Mix in the share s of another: m += s gap, and P += s (P' - P + (1 - s) gap gap^T)."""
        gap, line = [0.0] * 24, [0.0] * 24
        for i in range(ix.SIZE):
            gap[i] = self.gaussians[other, i, ix.VALUE] - self.gaussians[slot, i, ix.VALUE]
        for i in range(ix.SIZE):
            factor = (1 - share) * gap[i]
            for j in range(ix.WIDTH):
                line[j] = self.gaussians[other, i, j] + factor * gap[j]
            for j in range(ix.WIDTH):
                self.gaussians[slot, i, j] += share * (line[j] - self.gaussians[slot, i, j])
