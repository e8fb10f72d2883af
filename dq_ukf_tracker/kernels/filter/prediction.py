"""Process models of one target, and the paper's sigma points that carry a covariance through them.

With odometry the state's twist is the target's own, in camera axes, and the camera's is taken off
only for output. Without odometry it is the relative twist, as in the paper.
"""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Quaternion, State, Twist, Vector
from . import kalman

MAX_TURN_RAD, MAX_STEPS = 0.05, 800  # of a step; a longer tumble than so many is chaos


class Process:
    """A map of states. `linearize` sets `jacobian`."""

    def __init__(self) -> None:
        self.jacobian, self._differences, self._root = np.zeros((3, 12, 12))

    def move(self, state: State) -> State:
        return state

    def linearize(self, state: State, covariance: Array) -> State:
        """The unscented transform, as the linear model that its 25 sigma points fit."""
        if covariance.shape[0] < 12 or covariance.shape[1] < 12:
            raise ValueError("the covariance must be at least 12 by 12")
        root, differences = self._root, self._differences
        # Each row d of `root` gives two sigma points, and F d = lift(f(x - d), f(x + d)) / 2.
        kalman.square_root(covariance, 12, 12 * kalman.ALPHA * kalman.ALPHA, root)
        for i in range(11, -1, -1):
            a, b, c, d = kalman.read_error(root, i)
            ahead = self.move(rigid.retract(state, (a, b, c, d)))
            a, b = rigid.scaled(a, -1.0), rigid.scaled(b, -1.0)
            c, d = rigid.scaled(c, -1.0), rigid.scaled(d, -1.0)
            behind = self.move(rigid.retract(state, (a, b, c, d)))
            kalman.write_error(differences, i, rigid.lift(behind, ahead))
            line = [0.0] * 12  # solve root F^T = differences, by back substitution
            for k in range(i + 1, 12):
                weight = root[i, k]
                for j in range(12):
                    line[j] += weight * differences[k, j]
            weight = 1 / root[i, i]
            for j in range(12):
                differences[i, j] = weight * (0.5 * differences[i, j] - line[j])
                self.jacobian[j, i] = differences[i, j]
        return self.move(state)


class Mirror(Process):
    """The other pose of a flat target, which projects alike, to first order, now and soon after."""

    def __init__(self, centre: Vector, normal: Vector, eye: Vector = (0.0, 0.0, 0.0)) -> None:
        Process.__init__(self)
        self.centre, self.normal, self.eye = centre, normal, eye

    def __reduce__(self) -> tuple:
        return Mirror, (self.centre, self.normal, self.eye)

    def move(self, state: State) -> State:
        position, orientation, velocity, spin = state
        arm = rigid.rotate(orientation, self.centre)
        centre, drift = rigid.add(position, arm), rigid.add(velocity, rigid.cross(spin, arm))
        # Half a turn about the line of sight, after half a turn about the plane's normal.
        ray = rigid.add_scaled(centre, self.eye, -1.0)
        sight = rigid.unit(ray)
        half_turn = (0.0, sight[0], sight[1], sight[2])
        flip = (0.0, self.normal[0], self.normal[1], self.normal[2])
        orientation = rigid.multiply(rigid.multiply(half_turn, orientation), flip)
        panning = rigid.scaled(rigid.cross(sight, drift), 1 / (rigid.dot(sight, ray) + 1e-100))
        spin = rigid.add_scaled(rigid.rotate(half_turn, spin), panning, 2.0)
        arm = rigid.rotate(orientation, self.centre)
        velocity = rigid.add(drift, rigid.cross(arm, spin))
        return rigid.add_scaled(centre, arm, -1.0), orientation, velocity, spin


class Motion(Process):
    """From one image to the next: the target coasts or tumbles, and the camera moves."""

    def __init__(self) -> None:
        Process.__init__(self)
        self._slip, self._lever = np.zeros((6, 6)), np.eye(6)

    def __reduce__(self) -> tuple:
        """It holds nothing from one image to the next, so a copy starts empty."""
        return type(self), ()

    def set_step(self, dt: float, before: Twist, after: Twist) -> None:
        """A step whose camera move is unknown. The camera's twists are zero without odometry."""
        self.dt, self.before, self.after, self._has_move = dt, before, after, False

    def set_move(self, turn: Quaternion, shift: Vector, slip: Array, steady: tuple) -> None:
        """The pose `new_from_old`, its covariance, and both twists with their noise held still."""
        if slip.shape[0] != 6 or slip.shape[1] != 6:
            raise ValueError("the slip must be 6 by 6")
        self._turn, self._shift, self._slip, self._has_move = turn, shift, slip, True
        self._steady_before, self._steady_after = steady

    def set_target(self, per_range: bool, body: tuple | None) -> None:
        """`per_range`: the velocity's random walk is in ranges, not metres. `body` is for a tumble:
        the principal axes in the target's frame, as a quaternion, and the moments about them.
        """
        self._per_range, self._tumbles = per_range, body is not None
        if body is not None:
            self._axes, self._moments = body

    def move(self, state: State) -> State:
        """The target coasts, and the camera's move then carries it into the new camera frame."""
        if not self._has_move:
            return self._move_relative(state)
        position, orientation, velocity, spin = self._coast(state)
        return (
            rigid.add(rigid.rotate(self._turn, position), self._shift),
            rigid.multiply(self._turn, orientation),
            rigid.rotate(self._turn, velocity),
            rigid.rotate(self._turn, spin),
        )

    def fill_terms(self, state: State, moved: State, terms: Array) -> None:
        """Write `terms` (TERMS, 12, WIDTH): what a mode of unit weight adds to a Gaussian."""
        dt, zero = self.dt, (0.0, 0.0, 0.0)
        self.fill_walks(moved[0], (dt * dt * dt / 3, dt * dt / 2, dt), terms)
        for i in range(12):
            terms[ix.SWERVE, i, ix.VALUE] = terms[ix.IGNORING, i, ix.VALUE] = 0.0
            terms[ix.FOLLOWING, i, ix.OFFSET] = 0.0

        # SWERVE: where it is the camera that turns, the relative velocity turns too, by w dt x v.
        _, _, velocity, spin = rigid.with_camera_twist(state, self.before, -1.0)
        turn = rigid.scaled(spin, 0.0 if self._tumbles else dt)
        damping = 1 + rigid.dot(turn, turn)  # so that a velocity cannot grow over a gap
        swerve = rigid.scaled(rigid.cross(turn, velocity), 1 / (damping * damping))
        swerving = (rigid.scaled(swerve, dt / 2), zero, swerve, zero)
        kalman.add_to_column(terms[ix.SWERVE], ix.VALUE, swerving)
        if not self._has_move:
            return

        # IGNORING: the mean goes where the relative twist leads, whatever odometry says.
        ignoring = rigid.lift(moved, self._move_relative(state))
        kalman.add_to_column(terms[ix.IGNORING], ix.VALUE, ignoring)

        # FOLLOWING: a later stamp means an earlier camera, at both ends of the step.
        old = rigid.with_camera_twist((state[0], state[1], zero, zero), self._steady_before, 1)
        new = rigid.with_camera_twist((moved[0], moved[1], zero, zero), self._steady_after, 1)
        shift = rigid.add_scaled(new[2], rigid.rotate(self._turn, old[2]), -1.0)
        turn = rigid.add_scaled(new[3], rigid.rotate(self._turn, old[3]), -1.0)
        kalman.add_to_column(terms[ix.FOLLOWING], ix.OFFSET, (shift, turn, zero, zero))
        # It also has the odometry's noise: L slip L^T.
        lever = self._lever
        for i in range(6):
            line = [0.0] * 12
            for k in range(6):
                for j in range(6):
                    line[j] += lever[i, k] * self._slip[k, j]
            for j in range(6):
                total = 0.0
                for k in range(6):
                    total += line[k] * lever[j, k]
                terms[ix.FOLLOWING, i, j] = total

    def fill_walks(self, position: Vector, in_time: Vector, terms: Array) -> None:
        """Write the random walks' covariances. `in_time` is a unit walk's variance of the pose, its
        covariance with the twist, and the twist's variance.
        """
        # L = [[I, -[p]x], [0, I]] takes the camera's twist to that of a point that it carries.
        lever = self._lever
        x, y, z = position
        lever[0, 4], lever[0, 5], lever[1, 3] = z, -y, -z
        lever[1, 5], lever[2, 3], lever[2, 4] = x, y, -x
        squared_range = rigid.squared_range(position)
        place = [x, y, z]
        unit = 1.0 if self._per_range else 1 / squared_range
        for i in range(6):
            for j in range(6):
                # L diag(0, I) L^T, whose first block is r^2 I - p p^T: across the line of sight.
                turning = lever[i, 3] * lever[j, 3] + lever[i, 4] * lever[j, 4]
                turning += lever[i, 5] * lever[j, 5]
                _put_walk(terms, ix.CAMERA_SPIN, i, j, turning, in_time)
                shifting = squared_range if i == j and i < ix.ROTATION else 0.0
                terms[ix.WANDER, i, j] = self.dt * (turning + shifting)
                if i < ix.ROTATION and j < ix.ROTATION:
                    along = place[i] * place[j]
                    _put_walk(terms, ix.ALONG, i, j, unit * along, in_time)
                    _put_walk(terms, ix.ACROSS, i, j, unit * (shifting - along), in_time)
                elif i == j:
                    _put_walk(terms, ix.SPIN, i, j, 1.0, in_time)

    def _move_relative(self, state: State) -> State:
        moved = self._coast(rigid.with_camera_twist(state, self.before, -1.0))
        return rigid.with_camera_twist(moved, self.after, 1.0)

    def _coast(self, state: State) -> State:
        position, orientation, velocity, spin = state
        position = rigid.add_scaled(position, velocity, self.dt)
        steps = math.sqrt(rigid.dot(spin, spin)) * self.dt / MAX_TURN_RAD
        if not (self._tumbles and 0 <= steps < MAX_STEPS):
            return position, rigid.turned(orientation, rigid.scaled(spin, self.dt)), velocity, spin
        # Torque-free: the angular momentum stays, and the spin follows from the orientation.
        principal = rigid.multiply(orientation, self._axes)
        a, b, c = rigid.rotate(rigid.conjugate(principal), spin)
        i, j, k = self._moments
        momentum, count = rigid.rotate(principal, (a * i, b * j, c * k)), 1
        while count < steps:
            count += 1
        h = self.dt / count
        for _ in range(count):  # the midpoint rule on the rotation group
            halfway = rigid.turned(principal, rigid.scaled(self._spin(principal, momentum), h / 2))
            principal = rigid.turned(principal, rigid.scaled(self._spin(halfway, momentum), h))
        orientation = rigid.multiply(principal, rigid.conjugate(self._axes))
        return position, orientation, velocity, self._spin(principal, momentum)

    def _spin(self, principal: Quaternion, momentum: Vector) -> Vector:
        a, b, c = rigid.rotate(rigid.conjugate(principal), momentum)
        i, j, k = self._moments
        return rigid.rotate(principal, (a / i, b / j, c / k))


def _put_walk(terms: Array, term: int, i: int, j: int, shape: float, in_time: Vector) -> None:
    terms[term, i, j] = in_time[0] * shape
    terms[term, i, ix.TWIST + j] = terms[term, ix.TWIST + i, j] = in_time[1] * shape
    terms[term, ix.TWIST + i, ix.TWIST + j] = in_time[2] * shape
