# AVX2: age_bias, _copy, _blend
cimport cython

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .kalman cimport line_t
from .prediction cimport Process
from ..rigid cimport error_t, state_t, twist_t, vector_t


cdef class Mixture:
    cdef readonly state_t state
    cdef double[:, :, ::1] gaussians
    cdef unsigned char[::1] live
    cdef double[:, ::1] _scratch

    @cython.locals(total=double)
    cpdef double variance(self, Py_ssize_t start) except? -1
    @cython.locals(total=double)
    cpdef double motion_chi_square(self, twist_t camera)
    cpdef state_t relative_state(self, twist_t camera, vector_t centre)
    cpdef double bias(self, Py_ssize_t index) except? -1
    @cython.locals(entry=double, spread=double)
    cdef _transform(self, Process process)
    cpdef age_bias(self, double correlation, double fresh)
    cpdef add_noise(self, const double[:, :] noise)
    cpdef nudge(self, vector_t shift, double bias_u, double bias_v)
    @cython.locals(change=double)
    cpdef retime(self, double readout_s, double offset_s)
    cpdef double distance(self, Mixture other)
    cdef void _carry(self, double[:, ::1] gaussian, double[:, ::1] jacobian)
    cdef state_t _mean_state(self)
    @cython.locals(gap=error_t)
    cdef void _rebase(self, state_t state)
    cdef void _consider(self, Py_ssize_t slot, Py_ssize_t prior)
    @cython.locals(line=line_t)
    cdef void _copy(self, Mixture source, Py_ssize_t origin, Py_ssize_t slot)
    @cython.locals(gap=line_t, line=line_t)
    cdef void _blend(self, Py_ssize_t slot, Py_ssize_t other, double share)
