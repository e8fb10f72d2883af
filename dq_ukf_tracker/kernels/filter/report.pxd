cimport cython
from libc cimport math

from . cimport kalman
from .. cimport rigid
from .imm cimport Imm
from ..rigid cimport error_t, pair_t, state_t, twist_t, vector_t

cdef Py_ssize_t COVARIANCE, OWN, COLUMNS


@cython.final
cdef class Report:
    cdef double[:, ::1] _table, _moments, _scratch, _vectors, _twist_covariance
    cdef Py_ssize_t _row
    cdef bint _has_camera
    cdef pair_t _timing
    cdef twist_t _twist, _acceleration

    cpdef add(self, Imm imm, state_t about, double weight, bint wide)
    cpdef add_pose_error(self, const double[:, :] covariance)
    cpdef add_moments(self, const double[:, :] moments)
    @cython.locals(moments="double[:, ::1]", vectors="double[:, ::1]", origin=state_t,
                   zero=vector_t, arm=vector_t, change=state_t, by_offset=error_t, own=double)
    cpdef bint finish(self, state_t state, vector_t centre, double size_error,
                      double trust) except -1
    @cython.locals(zero=vector_t)
    cdef void _subtract_camera(self, vector_t position, double trust)
    @cython.locals(total=double, mean=double)
    cdef bint _write(self, state_t state)
    @cython.locals(factor=double)
    cdef void _add_outer(self, error_t error, double variance)
    cdef void _carry(self, double[:, ::1] covariance, vector_t arm, vector_t spin, vector_t frame_spin)


@cython.locals(shift=vector_t)
cdef error_t _carried(error_t error, vector_t arm, vector_t spin, vector_t frame_spin)
