cimport cython

from . cimport kalman, rigid
from .prediction cimport Process
from .rigid cimport state_t, twist_t, vector_t

cdef Py_ssize_t MAX_MODES, MIXTURE, WIDE, DORMANT, SLOTS


cdef class Mixture:
    cdef readonly state_t state
    cdef double[:, :, ::1] means, covariances
    cdef unsigned char[::1] live
    cdef double[:, ::1] _scratch
    cdef twist_t _by_delay

    @cython.locals(total=double)
    cpdef double variance(self, Py_ssize_t start) except? -1
    @cython.locals(relative=state_t, total=double, floor=double)
    cpdef double motion_chi_square(self, twist_t camera, double crawl)
    cpdef double bias(self, Py_ssize_t index) except? -1
    @cython.locals(slopes="double[:, ::1]", half="double[:, ::1]", covariances="double[:, :, ::1]",
                   means="double[:, :, ::1]", factor=double, spread=double)
    cpdef transform(self, Process process)
    @cython.locals(covariances="double[:, :, ::1]")
    cpdef age_bias(self, double correlation, double variance)
    cpdef add_noise(self, const double[:, :] noise)
    cpdef nudge(self, vector_t shift, double bias_u, double bias_v)
    @cython.locals(means="double[:, :, ::1]", zero=vector_t, shift=vector_t, turn=vector_t)
    cpdef retime(self, double readout_s, double offset_s)
    cpdef set_delay(self, double mean_row, twist_t camera)
    @cython.locals(rows="double[:, ::1]", total=double)
    cpdef double distance(self, Mixture other, double widening)
    @cython.locals(gap="double[:, ::1]", slot=Py_ssize_t, zero=vector_t)
    cpdef report(self, state_t about, double weight, bint wide, double[:, ::1] moments)
    cdef state_t _mean_state(self)
    cdef void _rebase(self, state_t state)
    cdef void _consider(self, Py_ssize_t slot, Py_ssize_t prior)
    cdef void _clear(self, Py_ssize_t slot)
    @cython.locals(ours="double[:, :, ::1]", theirs="double[:, :, ::1]")
    cdef void _copy(self, Mixture source, Py_ssize_t origin, Py_ssize_t slot)
    @cython.locals(means="double[:, :, ::1]", covariances="double[:, :, ::1]", gap="double[:, ::1]",
                   factor=double, change=double)
    cdef void _blend(self, Py_ssize_t slot, Py_ssize_t other, double share)
