cimport cython
from libc cimport math

from . cimport kalman, rigid
from .rigid cimport quaternion_t, state_t, twist_t, vector_t

cdef Py_ssize_t ACROSS, ALONG, SPIN, CAMERA_SPIN, SLIP, WANDER, NOISES
cdef Py_ssize_t IGNORING, SWERVE, OFFSET, DRIFTS
cdef double MAX_TURN_RAD, MAX_STEPS


cdef class Process:
    cdef readonly double[:, ::1] slopes
    cdef double[:, ::1] _root

    cpdef state_t move(self, state_t state)
    @cython.locals(root="double[:, ::1]", slopes="double[:, ::1]", total=double)
    cpdef state_t linearize(self, state_t state, double[:, ::1] covariance) except *


cdef class Mirror(Process):
    cdef readonly vector_t centre, normal

    @cython.locals(half_turn=quaternion_t, flip=quaternion_t)
    cpdef state_t move(self, state_t state)
    cpdef double tilt(self, state_t state)


cdef class Motion(Process):
    cdef readonly double dt
    cdef readonly twist_t before, after
    cdef twist_t _steady_before, _steady_after
    cdef quaternion_t _turn, _axes
    cdef vector_t _shift, _moments
    cdef double _growth, _decay
    cdef bint _has_move, _tumbles, _per_range
    cdef double[:, ::1] _slip, _lever

    cpdef set_move(self, quaternion_t turn, vector_t shift, double[:, ::1] slip, tuple steady)
    cpdef state_t move(self, state_t state)
    @cython.locals(zero=vector_t, late=vector_t, later=vector_t)
    cpdef departures(self, state_t state, state_t moved, double[:, :, ::1] noises,
                     double[:, ::1] drifts)
    @cython.locals(lever="double[:, ::1]", slip="double[:, ::1]", turning=double, half=double)
    cdef void spread(self, vector_t position, vector_t timing, double[:, :, ::1] noises)
    cdef state_t _move_relative(self, state_t state)
    cdef state_t _coast(self, state_t state)
    cdef vector_t _spin(self, quaternion_t principal, vector_t momentum)
    cdef vector_t _rate(self, quaternion_t principal, vector_t momentum, vector_t turn, double h)


cdef void _spread_in_time(double[:, :, ::1] noises, Py_ssize_t kind, Py_ssize_t i, Py_ssize_t j,
                          double shape, vector_t timing)
