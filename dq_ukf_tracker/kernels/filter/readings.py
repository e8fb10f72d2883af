"""The measurement model of one target's points, and the line that sigma points fit to it."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Pose, State, Vector
from ..lens import Lens
from . import kalman


class Readings:
    """One observation at a time: g groups of m points, each read in d numbers.

    `linearize` fills `raw` and `whitened`, (g, m d, columns), with rows as in `indices`.
    """

    def __init__(self) -> None:
        self.raw = self.whitened = np.zeros((0, 0, ix.WIDTH))
        self._root, self._sigma_points = np.zeros((12, 12)), np.zeros((12, 7))

    def __reduce__(self) -> tuple:
        """It holds nothing from one image to the next, so a copy starts empty."""
        return type(self), ()

    def load(self, points: Array, values: Array, whitening: Array, rows: Array | None) -> None:
        """The arrays of an `Observation`."""
        groups, members, width = values.shape[0], values.shape[1], values.shape[2]
        height = members * width
        if not (groups > 0 and 2 <= width <= 3 and 0 < height < ix.WIDTH):
            raise ValueError("the readings must be groups of a few points, in two or three numbers")
        if points.shape[0] != groups or points.shape[1] != members or points.shape[2] != 3:
            raise ValueError("each reading needs a point")
        if not (
            whitening.shape[0] == groups and whitening.shape[1] == whitening.shape[2] == height
        ):
            raise ValueError("each group needs a square whitening")
        if rows is not None and (rows.shape[0] != groups or rows.shape[1] != members):
            raise ValueError("each reading needs a row")
        if self.raw.shape[0] < groups or self.raw.shape[1] != height:
            self.raw = np.zeros((groups, height, ix.WIDTH))
            self.whitened = np.zeros((groups, height, ix.WIDTH))
        self.groups, self.members, self.width, self.height = groups, members, width, height
        self._points, self.values, self.whitening = points, values, whitening
        self._rolls = rows is not None
        if rows is not None:
            self._rows = rows
            self._fit_row_slope()

    def set_sensor(self, lens: Lens | None, normalises: bool, pixel: float) -> None:
        """A lens gives pixels. Without one, readings are positions, or bearings if `normalises`."""
        self._lens, self._normalises, self.pixel = lens, normalises, pixel
        self.eye, self._is_placed, self._delay_s = (0.0, 0.0, 0.0), False, 0.0
        self._shares_readout, self.slack = True, 0.0

    def set_viewpoint(self, first_from_camera: Pose, delay_s: float, shares_readout: bool) -> None:
        """For a camera of a rig, which took the image `delay_s` after the state's time. Only the
        first camera has the readout time that the filters share.
        """
        self.eye, self._turn = first_from_camera[0], rigid.conjugate(first_from_camera[1])
        self._is_placed, self._delay_s, self._shares_readout = True, delay_s, shares_readout

    def set_target(self, centre: Vector, noise_factor: float, readout_s: float) -> None:
        """`centre` is the point of the target whose state the filter holds."""
        self._centre, self.noise_factor, self.readout_s = centre, noise_factor, readout_s

    def linearize(self, state: State, spread: Array) -> None:
        """About `state`, whose twist is relative, by the sigma points of a pose's covariance."""
        if spread.shape[0] < 6 or spread.shape[1] < 6:
            raise ValueError("the spread must be at least 6 by 6")
        kalman.square_root(spread, 6, 6 * kalman.ALPHA * kalman.ALPHA, self._root)
        self._place_sigma_points(state)
        for g in range(self.groups):
            for m in range(self.members):
                share = self._expected_row(g, m, state) if self._rolls else 0.0
                self._sample(g, m, state, self._delay_of(share))
                for c in range(self.width):
                    self._fill_jacobian(g, m * self.width + c, state, share)
        if self.pixel > 0:
            self._set_bias_columns()
        for g in range(self.groups):
            self._whiten(g)

    def mismatch(self, state: State, other: State) -> tuple[Vector, float, float, float]:
        """What makes the mirror pose `other` look like `state`: a shift, the last two biases, and
        the square of a bias for all that remains.
        """
        count, u, v, squares = self.groups * self.members, 0.0, 0.0, 0.0
        shift, mean = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for i in range(count):
            g, m = i // self.members, i % self.members
            ours = rigid.add(state[0], rigid.rotate(state[1], self._point(g, m)))
            theirs = rigid.add(other[0], rigid.rotate(other[1], self._point(g, m)))
            ray, other_ray = self.from_eye(ours), self.from_eye(theirs)
            gap = rigid.add_scaled(rigid.unit(ray), rigid.unit(other_ray), -1.0)
            shift = rigid.add_scaled(shift, gap, math.sqrt(rigid.dot(ray, ray)) / count)
            if self.pixel > 0:
                gap = rigid.add_scaled(self._sense(ours), self._sense(theirs), -1.0)
                gap = rigid.scaled(gap, 1 / self.pixel)
                mean = rigid.add_scaled(mean, gap, 1.0 / count)
                squares += rigid.dot(gap, gap) / count
                x, y, _ = rigid.scaled(gap, 4 / (count * self.pixel))
                row, last = m * self.width, ix.SIZE - 1
                u += x * self.raw[g, row, last - 1] + y * self.raw[g, row + 1, last - 1]
                v += x * self.raw[g, row, last] + y * self.raw[g, row + 1, last]
        return shift, u, v, max(4 * (squares - rigid.dot(mean, mean)) - u * u - v * v, 0.0)

    def from_eye(self, point: Vector) -> Vector:
        return rigid.add_scaled(point, self.eye, -1.0)

    def _delay_of(self, share: float) -> float:
        return self._delay_s + share * self.readout_s

    def _point(self, g: int, m: int) -> Vector:
        point = (self._points[g, m, 0], self._points[g, m, 1], self._points[g, m, 2])
        return rigid.add_scaled(point, self._centre, -1.0)

    def _sense(self, point: Vector) -> Vector:
        if self._is_placed:
            point = rigid.rotate(self._turn, self.from_eye(point))
        if self._lens is not None:
            u, v = self._lens.project(point[0], point[1], point[2])
            return u, v, 0.0
        return rigid.unit(point) if self._normalises else point

    def _see(self, state: State, point: Vector, delay_s: float) -> Vector:
        """The reading of a point whose row is exposed `delay_s` after the stamp."""
        arm = rigid.rotate(state[1], point)
        seen = rigid.add(state[0], arm)
        if delay_s != 0:
            seen = rigid.add_scaled(seen, rigid.add(state[2], rigid.cross(state[3], arm)), delay_s)
        return self._sense(seen)

    def _fit_row_slope(self) -> None:
        """By how much the row's share grows with a reading's second number, by regression."""
        count, v, s, vv, vs = self.groups * self.members, 0.0, 0.0, 0.0, 0.0
        for g in range(self.groups):
            for m in range(self.members):
                value, share = self.values[g, m, 1], self._rows[g, m]
                v, s, vv, vs = v + value, s + share, vv + value * value, vs + value * share
        spread = count * vv - v * v
        self._row_slope = (count * vs - v * s) / spread if spread > 1e-9 * count * vv else 0.0

    def _expected_row(self, g: int, m: int, state: State) -> float:
        """The reading's own row has its noise in it, which a large enough twist could then fit."""
        share = self._rows[g, m]
        miss = self._see(state, self._point(g, m), self._delay_of(share))[1] - self.values[g, m, 1]
        return min(max(share + self._row_slope * miss, -0.5), 0.5)

    def _place_sigma_points(self, state: State) -> None:
        poses = self._sigma_points
        for i in range(12):
            shift, turn, _, _ = kalman.read_error(self._root, i // 2)
            sign = 1.0 - 2 * (i % 2)
            poses[i, 0], poses[i, 1], poses[i, 2] = rigid.add_scaled(state[0], shift, sign)
            poses[i, 3], poses[i, 4], poses[i, 5], poses[i, 6] = rigid.turned(
                state[1], rigid.scaled(turn, sign)
            )

    def _see_from(self, i: int, state: State, point: Vector, delay_s: float) -> Vector:
        poses = self._sigma_points
        position = (poses[i, 0], poses[i, 1], poses[i, 2])
        orientation = (poses[i, 3], poses[i, 4], poses[i, 5], poses[i, 6])
        return self._see((position, orientation, state[2], state[3]), point, delay_s)

    def _sample(self, g: int, m: int, state: State, delay_s: float) -> None:
        """One point's differences along the sigma directions d, its bend and its innovation.

        With h+ and h- its readings at x + d and x - d, H d = (h+ - h-) / 2. The unscented mean
        is h + shift, where shift = sum(h+ + h- - 2 h) / (12 alpha^2), and bend = sqrt(beta) shift.
        """
        point = self._point(g, m)
        middle, shift = self._see(state, point, delay_s), (0.0, 0.0, 0.0)
        for i in range(6):
            ahead = self._see_from(2 * i, state, point, delay_s)
            behind = self._see_from(2 * i + 1, state, point, delay_s)
            self._write(g, m, i, rigid.scaled(rigid.add_scaled(ahead, behind, -1.0), 0.5))
            shift = rigid.add(shift, rigid.add_scaled(rigid.add(ahead, behind), middle, -2.0))
        shift = rigid.scaled(shift, 1 / (12 * kalman.ALPHA * kalman.ALPHA))
        self._write(g, m, ix.BEND, rigid.scaled(shift, math.sqrt(kalman.BETA)))
        self._write(g, m, ix.VALUE, rigid.scaled(rigid.add(middle, shift), -1.0))
        for c in range(self.width):
            self.raw[g, m * self.width + c, ix.VALUE] += self.values[g, m, c]

    def _fill_jacobian(self, g: int, row: int, state: State, share: float) -> None:
        """A row at `share` of the readout time t shows the pose moved by share t twist."""
        raw, root = self.raw, self._root
        for i in range(5, -1, -1):  # solve root H^T = the differences along the sigma directions
            for k in range(i + 1, 6):
                raw[g, row, i] -= root[i, k] * raw[g, row, k]
            raw[g, row, i] /= root[i, i]
            raw[g, row, ix.TWIST + i] = self._delay_of(share) * raw[g, row, i]
        rate = rigid.dot((raw[g, row, 0], raw[g, row, 1], raw[g, row, 2]), state[2])
        rate += rigid.dot((raw[g, row, 3], raw[g, row, 4], raw[g, row, 5]), state[3])
        raw[g, row, ix.READOUT] = share * rate if self._shares_readout else 0.0
        for i in range(ix.BIAS, ix.SIZE):
            raw[g, row, i] = 0.0

    def _write(self, g: int, m: int, column: int, value: Vector) -> None:
        row = m * self.width
        self.raw[g, row, column], self.raw[g, row + 1, column] = value[0], value[1]
        if self.width == 3:
            self.raw[g, row + 2, column] = value[2]

    def _whiten(self, g: int) -> None:
        """whitened = whitening raw / noise_factor"""
        scale = 1 / self.noise_factor
        for i in range(self.height):
            line = [0.0] * 24
            for k in range(self.height):
                weight = self.whitening[g, i, k]
                if weight != 0:
                    for column in range(ix.WIDTH):
                        line[column] += weight * self.raw[g, k, column]
            for column in range(ix.WIDTH):
                self.whitened[g, i, column] = scale * line[column]

    def _set_bias_columns(self) -> None:
        """Eight orthogonal patterns of error. Unit biases give four points a pixel of error each.

        For four points they are shifts, stretches and saddles, which span any error. More points
        would tell a stretch from a change of pose, and so learn too much of an error that is no
        pure stretch. There the first six are the pose's own Jacobian, which nothing can reveal.
        """
        raw, first, count = self.raw, ix.BIAS, self.groups * self.members
        for g in range(self.groups):
            for m in range(self.members):
                # Askew to the axes, so that it vanishes on no face of a box.
                point = self._point(g, m)
                saddle = rigid.dot(point, (1.0, 0.2, 0.7)) * rigid.dot(point, (0.1, 1.0, 0.6))
                for c in range(2):
                    row = m * self.width + c
                    raw[g, row, first + 6 + c] = saddle
                    if count > 4:
                        for i in range(6):
                            raw[g, row, first + i] = raw[g, row, i]
                    else:
                        raw[g, row, first + c] = 1.0
                        raw[g, row, first + 2 + c] = self.values[g, m, 0]
                        raw[g, row, first + 4 + c] = self.values[g, m, 1]
        squared_norm = count * self.pixel * self.pixel / 4
        for a in range(first, ix.SIZE):  # Gram-Schmidt
            before = self._overlap(a, a)
            for b in range(first, a):
                self._add_column(a, b, -self._overlap(a, b) / squared_norm)
            left = self._overlap(a, a)
            self._add_column(
                a, a, math.sqrt(squared_norm / left) - 1 if left > 1e-20 * before else -1.0
            )

    def _overlap(self, a: int, b: int) -> float:
        total = 0.0
        for g in range(self.groups):
            for row in range(self.height):
                total += self.raw[g, row, a] * self.raw[g, row, b]
        return total

    def _add_column(self, a: int, b: int, factor: float) -> None:
        for g in range(self.groups):
            for row in range(self.height):
                self.raw[g, row, a] += factor * self.raw[g, row, b]
