cimport cython

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .factors cimport Factors
from .gating cimport Gate
from .mixture cimport Mixture
from .readings cimport Readings
from ..rigid cimport pair_t, vector_t

cdef Factors tuned


@cython.final
cdef class ShapeFit:
    cdef readonly double misfit  # chi-square that no pose explains
    cdef readonly double cost  # the same, allowing for the distortion as it is known so far
    cdef readonly pair_t readout_evidence  # that cost's gradient and information for the readout
    cdef readonly double[:, ::1] residuals  # by group, after the best pose; zero unless it is whole
    cdef double[:, ::1] _geometry  # the information on the pose if every reading had unit noise
    cdef double _per_point  # makes that one point's, at a pixel of noise
    cdef vector_t _position
    cdef double[:, ::1] rows

    @cython.locals(is_accepted=bint, is_whole=bint, residual=double)
    cdef run(self, Readings seen, Mixture prior, double[:, ::1] gram, Gate gate, vector_t at)
    @cython.locals(per_metre2=double, across=double, total=double)
    cpdef lens_covariance(self, double shift_px, double stretch_px, double tilt2, double[:, ::1] out)
    @cython.locals(mean=double, jacobian=double, precision=double, cost=double, gradient=double,
                   information=double)
    cdef void _solve(self, Mixture prior, double[:, ::1] gram, double loose)
