"""The kernels' small values. They are tuples here, and C structs once compiled (rigid.pxd)."""

from collections.abc import Sequence

Pair = tuple[float, float]
Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # scalar first
Pose = tuple[Vector, Quaternion]  # position and orientation
Twist = tuple[Vector, Vector]  # linear, then angular
# Position, orientation, velocity and spin: the parts of a dual pose and a dual velocity.
State = tuple[Vector, Quaternion, Vector, Vector]
Error = tuple[Vector, Vector, Vector, Vector]  # as in estimation.state
Outline = tuple[complex, float, float]  # the fields of `forecast.Place`; never a struct
Six = Sequence[float]  # a twist or a step, linear and then angular; never a struct

ORIGIN: Pose = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))
ZEROS: Six = (0.0,) * 6
