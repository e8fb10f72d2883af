"""From a filter's state to what is published: the target's origin, relative to the camera."""

import math

import numpy as np

from ...arrays import Array
from .. import rigid
from ..aliases import Error, Pair, State, Twist, Vector
from . import kalman
from .imm import Imm

COVARIANCE, OWN, COLUMNS = 13, 157, 193  # where those follow the state in a target's row


class Report:
    """Call `begin`. Then, for each target in turn, add up its moments and `finish` its row."""

    def __init__(self) -> None:
        self._moments, self._scratch, self._vectors = np.zeros((3, 14, 12))
        self._table, self._row = np.zeros((0, COLUMNS)), 0

    def __reduce__(self) -> tuple:
        """It holds nothing from one image to the next, so a copy starts empty."""
        return type(self), ()

    def begin(self, count: int, timing: Pair) -> tuple[Array, ...]:
        """The arrays that the rows will fill: positions, orientations, velocities, spins,
        covariances (12, 12), and those (6, 6) of the twists before the camera's is taken off.

        `timing` is the variances of the readout time and of the time offset.
        """
        table = np.empty((count, COLUMNS))
        self._table, self._row, self._timing, self._has_camera = table, 0, timing, False
        self._moments[:, :] = 0.0
        covariances = table[:, COVARIANCE:OWN].reshape(count, 12, 12)
        state = table[:, :3], table[:, 3:7], table[:, 7:10], table[:, 10:COVARIANCE]
        return (*state, covariances, table[:, OWN:].reshape(count, 6, 6))

    def set_camera(self, twist: Twist, acceleration: Twist, twist_covariance: Array) -> None:
        """With odometry a state's twist is the target's own, and the camera's must come off."""
        if twist_covariance.shape != (6, 6):
            raise ValueError("the twist's covariance must be 6 by 6")
        self._twist_covariance, self._has_camera = twist_covariance, True
        self._twist, self._acceleration = twist, acceleration

    def add(self, imm: Imm, about: State, weight: float, wide: bool) -> None:
        """One hypothesis, as in `Imm.report`."""
        imm.report(about, weight, wide, self._moments)

    def add_pose_error(self, covariance: Array) -> None:
        if covariance.shape[0] != 6 or covariance.shape[1] != 6:
            raise ValueError("the covariance must be 6 by 6")
        for i in range(6):
            for j in range(6):
                self._moments[i, j] += covariance[i, j]

    def add_moments(self, moments: Array) -> None:
        if moments.shape[0] != 14 or moments.shape[1] != 12:
            raise ValueError("the moments must be 14 by 12")
        for i in range(14):
            for j in range(12):
                self._moments[i, j] += moments[i, j]

    def finish(self, state: State, centre: Vector, size_error: float, trust: float) -> bool:
        """Whether all is finite. `state` is of the target's point `centre`, and `trust` is the
        probability that the odometry is of use.
        """
        if self._row >= self._table.shape[0]:
            raise ValueError("there must be a row for each target")
        moments, vectors, zero = self._moments, self._vectors, (0.0, 0.0, 0.0)
        # A wrong size changes no image, so a filter has nothing to learn of it.
        self._add_outer((state[0], zero, state[2], zero), size_error * size_error)
        self._add_outer(kalman.read_error(moments, 12), self._timing[0])
        origin = rigid.at_origin(state, centre)
        arm = rigid.add_scaled(origin[0], state[0], -1.0)
        if rigid.dot(arm, arm) > 0:
            self._carry(moments, arm, state[3], zero)
        by_offset = kalman.read_error(moments, 13)
        kalman.write_error(vectors, 0, _carried(by_offset, arm, state[3], zero))
        for i in range(6):
            for j in range(6):
                own = self._timing[1] * vectors[0, 6 + i] * vectors[0, 6 + j]
                self._table[self._row, OWN + 6 * i + j] = moments[6 + i, 6 + j] + own
        if self._has_camera:
            # With another offset, the camera's twist would be read at another time.
            change = (state[0], state[1], by_offset[2], by_offset[3])
            change = rigid.with_camera_twist(change, self._acceleration, trust)
            by_offset = (by_offset[0], by_offset[1], change[2], change[3])
        self._add_outer(_carried(by_offset, arm, state[3], zero), self._timing[1])
        if self._has_camera:
            self._subtract_camera(origin[0], trust)
            origin = rigid.with_camera_twist(origin, self._twist, -1.0)
        return self._write(origin)

    def _subtract_camera(self, position: Vector, trust: float) -> None:
        """A filter that does not trust the odometry has followed its noise, which then cancels."""
        zero = (0.0, 0.0, 0.0)
        self._carry(self._moments, zero, zero, self._twist[1])
        self._vectors[:, :] = 0.0
        self._vectors[6:12, 6:12] = self._twist_covariance
        self._carry(self._vectors, position, zero, zero)
        for i in range(6, 12):
            for j in range(6, 12):
                self._moments[i, j] += trust * self._vectors[i, j]

    def _write(self, state: State) -> bool:
        row, total = self._row, 0.0
        self._table[row, 0], self._table[row, 1], self._table[row, 2] = state[0]
        w, x, y, z = state[1]
        self._table[row, 3], self._table[row, 4] = w, x
        self._table[row, 5], self._table[row, 6] = y, z
        self._table[row, 7], self._table[row, 8], self._table[row, 9] = state[2]
        self._table[row, 10], self._table[row, 11], self._table[row, 12] = state[3]
        for i in range(12):
            for j in range(12):
                mean = 0.5 * (self._moments[i, j] + self._moments[j, i])
                self._table[row, COVARIANCE + 12 * i + j] = mean
                total += mean
            self._table[row, COVARIANCE + 13 * i] *= 1 + 1e-11  # outweighs rounding
        self._moments[:, :] = 0.0
        self._row += 1
        return math.isfinite(total + rigid.dot(state[0], state[0]))

    def _add_outer(self, error: Error, variance: float) -> None:
        kalman.write_error(self._scratch, 0, error)
        for i in range(12):
            factor = variance * self._scratch[0, i]
            for j in range(12):
                self._moments[i, j] += factor * self._scratch[0, j]

    def _carry(self, covariance: Array, arm: Vector, spin: Vector, frame_spin: Vector) -> None:
        """J P J^T, where J is `_carried`: each row through it, and then each column."""
        for _ in range(2):
            for i in range(12):
                error = _carried(kalman.read_error(covariance, i), arm, spin, frame_spin)
                kalman.write_error(self._scratch, i, error)
            for i in range(12):
                for j in range(12):
                    covariance[i, j] = self._scratch[j, i]


def _carried(error: Error, arm: Vector, spin: Vector, frame_spin: Vector) -> Error:
    """The error of a point at `arm` on a body with `spin`, seen from a frame with `frame_spin`."""
    shift = rigid.cross(error[1], arm)
    velocity = rigid.add(error[2], rigid.add(rigid.cross(error[3], arm), rigid.cross(spin, shift)))
    velocity = rigid.add(velocity, rigid.cross(error[0], frame_spin))
    return rigid.add(error[0], shift), error[1], velocity, error[3]
