# AVX2: _triangulate_lanes
cimport cython
from libc cimport math

cimport indices as ix
from .kalman cimport Kalman, line_t
from ..rigid cimport pair_t


@cython.final
cdef class Modes:
    cdef readonly Py_ssize_t count, first_held
    cdef readonly double change_rate, live_probability
    cdef readonly double[:, ::1] weights, changes
    cdef readonly double[::1] prior
    cdef double[::1] totals  # of each term's weights
    cdef double[:, ::1] by_term
    cdef public tuple recipe


@cython.final
cdef class Workspace(Kalman):
    cdef double[::1] likelihood, offset, offset_variance, inflow
    cdef double[:, :, ::1] _parts, _lanes

    cdef void update_live(self, Py_ssize_t j, double[:, ::1] model, Py_ssize_t count,
                          double[:, ::1] gaussian, pair_t timing)
    cdef void weigh_dormant(self, Modes modes, double[:, ::1] model, Py_ssize_t count,
                            double[:, ::1] shared, double[:, :, ::1] terms, pair_t timing)
    cdef void _keep_part(self, Py_ssize_t part, Py_ssize_t count)
    @cython.locals(line=line_t, scale=line_t, part=double)
    cdef void _triangulate_lanes(self, Modes modes, Py_ssize_t first, Py_ssize_t count)
    @cython.locals(determinant=double)
    cdef double _read_lane(self, Py_ssize_t lane, Py_ssize_t count)
    @cython.locals(z=double, a=double, b=double, zz=double, za=double, zb=double, aa=double,
                   ab=double, bb=double)
    cdef void _weigh(self, Py_ssize_t j, Py_ssize_t count, double log_determinant, pair_t timing)
