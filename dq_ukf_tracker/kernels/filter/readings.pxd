# AVX2: _whiten
cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .kalman cimport line_t
from ..lens cimport Lens
from ..rigid cimport pose_t, quaternion_t, state_t, vector_t


@cython.final
cdef class Readings:
    cdef readonly double[:, :, ::1] raw, whitened
    cdef const double[:, :, :] _points, values, whitening
    cdef const double[:, :] _rows
    cdef double[:, ::1] _root, _sigma_points
    cdef readonly Py_ssize_t groups, members, width, height
    cdef readonly double pixel, noise_factor, readout_s
    cdef public double slack  # a variance that the gates allow for, in the readings' units
    cdef double _row_slope, _delay_s
    cdef vector_t _centre, eye
    cdef quaternion_t _turn
    cdef Lens _lens
    cdef bint _rolls, _normalises, _is_placed, _shares_readout

    cpdef load(self, const double[:, :, :] points, const double[:, :, :] values,
               const double[:, :, :] whitening, const double[:, :] rows)
    cpdef set_sensor(self, Lens lens, bint normalises, double pixel)
    cpdef set_viewpoint(self, pose_t first_from_camera, double delay_s, bint shares_readout)
    cdef vector_t from_eye(self, vector_t point)
    cdef double _delay_of(self, double share)
    cpdef set_target(self, vector_t centre, double noise_factor, double readout_s)
    cpdef linearize(self, state_t state, double[:, ::1] spread)
    @cython.locals(shift=vector_t, mean=vector_t, u=double, v=double)
    cpdef (vector_t, double, double, double) mismatch(self, state_t state, state_t other)
    @cython.locals(point=vector_t)
    cdef vector_t _point(self, Py_ssize_t g, Py_ssize_t m)
    cdef vector_t _sense(self, vector_t point)
    cdef vector_t _see(self, state_t state, vector_t point, double delay_s)
    @cython.locals(v=double, s=double, vv=double, vs=double, spread=double)
    cdef void _fit_row_slope(self)
    @cython.locals(share=double, miss=double)
    cdef double _expected_row(self, Py_ssize_t g, Py_ssize_t m, state_t state)
    cdef void _place_sigma_points(self, state_t state)
    @cython.locals(position=vector_t, orientation=quaternion_t)
    cdef vector_t _see_from(self, Py_ssize_t i, state_t state, vector_t point, double delay_s)
    @cython.locals(shift=vector_t)
    cdef void _sample(self, Py_ssize_t g, Py_ssize_t m, state_t state, double delay_s)
    cdef void _fill_jacobian(self, Py_ssize_t g, Py_ssize_t row, state_t state, double share)
    cdef void _write(self, Py_ssize_t g, Py_ssize_t m, Py_ssize_t column, vector_t value)
    @cython.locals(line=line_t, weight=double)
    cdef void _whiten(self, Py_ssize_t g)
    cdef void _set_bias_columns(self)
    cdef void _add_column(self, Py_ssize_t a, Py_ssize_t b, double factor)
    @cython.locals(total=double)
    cdef double _overlap(self, Py_ssize_t a, Py_ssize_t b)
