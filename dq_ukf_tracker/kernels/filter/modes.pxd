cimport cython
from libc cimport math

cimport indices as ix
from .kalman cimport Kalman
from ..rigid cimport pair_t, vector_t

ctypedef double lanes_t[30]
ctypedef double dozen_t[12]


@cython.final
cdef class Modes:
    cdef readonly Py_ssize_t count, first_held
    cdef Py_ssize_t noises  # no mode has any of the later kinds
    cdef readonly double change_rate, live_probability
    cdef readonly double[:, ::1] weights, changes
    cdef readonly double[::1] prior
    cdef double[:, ::1] by_term
    cdef public tuple recipe


@cython.final
cdef class Workspace(Kalman):
    cdef double[::1] likelihood, offset, offset_variance, squared_miss, miss_freedom, inflow
    cdef double[:, :, ::1] _terms, _lanes

    @cython.locals(z=double, a=double, b=double, zz=double, za=double, zb=double, aa=double,
                   ab=double, bb=double)
    cdef void update_live(self, Py_ssize_t j, double[:, ::1] model, Py_ssize_t count,
                          double[:, ::1] gaussian, pair_t timing)
    cdef void weigh_dormant(self, Modes modes, double[:, ::1] model, Py_ssize_t count,
                            double[:, ::1] gaussian, double[:, :, ::1] terms, pair_t timing)
    @cython.locals(half=dozen_t, even=double, odd=double, slope=double)
    cdef void _project(self, Modes modes, double[:, ::1] model, Py_ssize_t count,
                       double[:, :, ::1] terms)
    @cython.locals(line=lanes_t, scale=lanes_t, term=double, end=Py_ssize_t)
    cdef void _factor(self, Modes modes, Py_ssize_t first, Py_ssize_t count)
    @cython.locals(determinant=double, log_determinant=double, z=double, a=double, b=double,
                   zz=double, za=double, zb=double, aa=double, ab=double, bb=double)
    cdef void _read_lane(self, Py_ssize_t j, Py_ssize_t lane, Py_ssize_t count, pair_t timing)
    cdef void _integrate(self, Py_ssize_t j, double log_determinant, vector_t with_mean,
                         vector_t of_slopes, pair_t timing)
