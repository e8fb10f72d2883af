cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .factors cimport Factors
from .prediction cimport Process
from ..rigid cimport error_t, state_t, vector_t

cdef Py_ssize_t MEAN, VARIANCE, SWAY, SWAY_VARIANCE, CORRECTION, PRODUCT, TWIST, NEW
cdef Factors tuned


@cython.final
cdef class TwistHistory:
    cdef double[:, ::1] table
    cdef double age_s, period_s

    cdef copy_from(self, TwistHistory other)
    @cython.locals(lead=double)
    cpdef void note(self, state_t state, error_t correction, double dt)
    cdef void transform(self, Process process, state_t state)
    @cython.locals(variance=double, rate=double)
    cpdef state_t decayed(self, state_t state, double start_s, double end_s, double[:, ::1] noise) except *
    cpdef double lag_variance(self, Py_ssize_t i) except -1
