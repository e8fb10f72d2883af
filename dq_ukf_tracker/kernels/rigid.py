"""Vectors, rotations, poses and one filter state, held by value so that nothing is allocated.

This is `algebra` and `estimation.state` for one value at a time, and obeys the same laws.
"""

import math

from .aliases import Error, Pose, Quaternion, State, Twist, Vector


def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def unit(a: Vector) -> Vector:
    return scaled(a, 1 / math.sqrt(dot(a, a) + 1e-200))


def squared_range(position: Vector) -> float:
    """No less than a centimetre's, so that what is given in ranges never vanishes."""
    return dot(position, position) + 1e-4


def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


def normalized(q: Quaternion) -> Quaternion:
    factor = 1 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


def rotate(q: Quaternion, a: Vector) -> Vector:
    axis = (q[1], q[2], q[3])
    half = add_scaled(cross(axis, a), a, q[0])
    return add_scaled(a, cross(axis, half), 2.0)


def turned(q: Quaternion, rotation: Vector) -> Quaternion:
    """The orientation `q` after a rotation vector in the parent's axes, normalised."""
    square = dot(rotation, rotation)
    if square < 1e-6:  # as for sigma points; the tangent's series is then exact to rounding
        factor = 0.5 + square * (1.0 / 24 + square * (1.0 / 240))
        w = 1.0
    else:
        angle = math.sqrt(square)
        factor, w = math.sin(0.5 * angle) / angle, math.cos(0.5 * angle)
    x, y, z = scaled(rotation, factor)
    return normalized(multiply((w, x, y, z), q))


def rotation_between(start: Quaternion, end: Quaternion) -> Vector:
    """The inverse of `turned`, the short way round."""
    w, x, y, z = multiply(end, conjugate(start))
    sine = math.sqrt(x * x + y * y + z * z + 1e-200)
    return scaled((x, y, z), math.copysign(2.0, w) * math.atan2(sine, abs(w)) / sine)


def compose(a_from_b: Pose, b_from_c: Pose) -> Pose:
    position = add(a_from_b[0], rotate(a_from_b[1], b_from_c[0]))
    return position, normalized(multiply(a_from_b[1], b_from_c[1]))


def inverse(pose: Pose) -> Pose:
    return rotate(conjugate(pose[1]), scaled(pose[0], -1.0)), conjugate(pose[1])


def pose_from_parts(real: Quaternion, dual: Quaternion) -> Pose:
    """Of a dual quaternion of any length: p = 2 q_d q_r* / |q_r|^2."""
    _, x, y, z = multiply(dual, conjugate(real))
    return scaled((x, y, z), 2 / multiply(real, conjugate(real))[0]), normalized(real)


def dual_part(pose: Pose) -> Quaternion:
    """q_d = p q / 2"""
    x, y, z = scaled(pose[0], 0.5)
    return multiply((0.0, x, y, z), pose[1])


def retract(state: State, error: Error) -> State:
    """The state that lies `error` away: the paper's RETRACT."""
    return (
        add(state[0], error[0]),
        turned(state[1], error[1]),
        add(state[2], error[2]),
        add(state[3], error[3]),
    )


def lift(state: State, other: State) -> Error:
    """The error that leads from `state` to `other`: the paper's LIFT."""
    return (
        add_scaled(other[0], state[0], -1.0),
        rotation_between(state[1], other[1]),
        add_scaled(other[2], state[2], -1.0),
        add_scaled(other[3], state[3], -1.0),
    )


def with_camera_twist(state: State, camera: Twist, sign: float) -> State:
    """Add, or take off, the twist at which the camera would carry the target along."""
    carried = add(camera[0], cross(camera[1], state[0]))
    return (
        state[0],
        state[1],
        add_scaled(state[2], carried, sign),
        add_scaled(state[3], camera[1], sign),
    )


def at_origin(state: State, centre: Vector) -> State:
    """The state of a body's origin, from that of its point `centre`."""
    arm = scaled(rotate(state[1], centre), -1.0)
    return add(state[0], arm), state[1], add(state[2], cross(state[3], arm)), state[3]
