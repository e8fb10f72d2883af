from . cimport rigid
from .rigid cimport pose_t, quaternion_t

cpdef pose_t pose_from_dual(numbers) except *
cpdef dual_from_pose(pose_t pose)
cpdef pose_t pose_from_step(step) except *
cpdef step_from_rate(rate, double dt)
cpdef rate_between(pose_t start, pose_t end, double dt)
cpdef with_linear_half_turned(twist, rotation)
cpdef in_child_axes(twist, pose_t parent_from_child)
cdef quaternion_t rotation_of(double a, double b, double c, double factor)
