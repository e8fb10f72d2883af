# AVX2: project_rays
cimport cython
from libc cimport math

from . cimport rigid
from .rigid cimport quaternion_t, vector_t

cdef double MIN_DEPTH, NEWTON_TOLERANCE
cdef int NEWTON_STEPS


@cython.final
cdef class Lens:
    cdef double fx, fy, cx, cy, skew, k1, k2, k3, k4, k5, k6, p1, p2
    cdef bint fisheye, distorts, turns
    cdef quaternion_t turn
    cdef tuple _arguments

    @cython.locals(pixels="double[:, ::1]")
    cpdef project_all(self, const double[:, :] points)
    @cython.locals(rays="double[:, ::1]")
    cpdef bearings_all(self, const double[:, :] pixels)
    cdef (double, double) project(self, double x, double y, double z)
    cdef void project_rays(
        self, double *x, double *y, double *z, double *u, double *v, Py_ssize_t first,
        Py_ssize_t end
    )
    cdef vector_t _bearing(self, double u, double v)
    cdef double _bend(self, double angle)
    cdef double _unbend(self, double bent)
    cdef inline (double, double) _distort(self, double x, double y)
    cdef (double, double) _undistort(self, double goal_x, double goal_y)
