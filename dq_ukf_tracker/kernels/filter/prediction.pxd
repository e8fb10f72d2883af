cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from ..rigid cimport error_t, quaternion_t, state_t, twist_t, vector_t

cdef double MAX_TURN_RAD, MAX_STEPS


cdef class Process:
    cdef readonly double[:, ::1] jacobian
    cdef double[:, ::1] _differences, _root

    cpdef state_t move(self, state_t state)
    @cython.locals(root="double[:, ::1]", differences="double[:, ::1]", line="double[12]",
                   weight=double)
    cpdef state_t linearize(self, state_t state, double[:, ::1] covariance) except *


cdef class Mirror(Process):
    cdef readonly vector_t centre, normal, eye

    @cython.locals(half_turn=quaternion_t, flip=quaternion_t)
    cpdef state_t move(self, state_t state)


cdef class Motion(Process):
    cdef readonly double dt
    cdef readonly twist_t before, after
    cdef twist_t _steady_before, _steady_after
    cdef quaternion_t _turn, _axes
    cdef vector_t _shift, _moments
    cdef bint _has_move, _tumbles, _per_range
    cdef double[:, ::1] _slip, _lever

    cpdef set_move(self, quaternion_t turn, vector_t shift, double[:, ::1] slip, tuple steady)
    cpdef set_target(self, bint per_range, tuple body)
    cpdef state_t move(self, state_t state)
    @cython.locals(lever="double[:, ::1]", zero=vector_t, swerving=error_t, line="double[12]",
                   total=double)
    cdef void fill_terms(self, state_t state, state_t moved, double[:, :, ::1] terms)
    @cython.locals(lever="double[:, ::1]", place="double[3]", turning=double, shifting=double,
                   along=double, unit=double)
    cdef void fill_walks(self, vector_t position, vector_t in_time, double[:, :, ::1] terms)
    cdef state_t _move_relative(self, state_t state)
    cdef state_t _coast(self, state_t state)
    cdef vector_t _spin(self, quaternion_t principal, vector_t momentum)


cdef void _put_walk(double[:, :, ::1] terms, Py_ssize_t term, Py_ssize_t i, Py_ssize_t j,
                    double shape, vector_t in_time)
