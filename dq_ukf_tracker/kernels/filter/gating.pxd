cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .imm cimport Imm
from .kalman cimport Kalman, line_t
from .mixture cimport Mixture
from .readings cimport Readings
from ..rigid cimport pair_t, state_t, twist_t, vector_t
from .shape_fit cimport ShapeFit

cdef double WRONG_CHANCE, WRONG_SPREAD, REACH_RAD, NONLINEARITY, MAX_STEP, NEGLIGIBLE
cdef double RESTING, MOVING, CRAWL
cdef Py_ssize_t MANY_GROUPS, MAX_ITERATIONS


@cython.final
cdef class PoseFit(Kalman):
    cdef readonly state_t reference  # about which the model is linear
    cdef readonly double[:, ::1] model, gram, by_group
    cdef readonly ShapeFit alone
    cdef readonly Py_ssize_t count, rejected
    cdef readonly bint converged
    cdef readonly double offered, kept, precision  # degrees of freedom; the kept ones' precisions
    cdef readonly double leftover  # chi-square that no cause explains
    cdef readonly double surprise  # chi-square against the wide prior, beyond its degrees of freedom
    cdef readonly double log_likelihood  # of all that the model leaves out, wrong groups included
    cdef readonly double plausibility  # the whole log likelihood, under the wide prior
    cdef double[:, ::1] _prior, _posterior, _spread
    cdef double _least_gate, _mean_row
    cdef twist_t _camera
    cdef pair_t _timing
    cdef Py_ssize_t _first_smooth_row

    @cython.locals(spread="double[:, ::1]", skews=bint, shift=vector_t, turn=vector_t,
                   scale=double, reach=double, moving=double)
    cpdef run(self, Readings seen, Mixture prior, state_t start, twist_t camera, pair_t timing,
              double independence)
    cpdef double update(self, Imm imm) except? -1
    @cython.locals(rows="double[:, ::1]", total=double)
    cdef void _set_spread(self, double[:, ::1] covariance)
    @cython.locals(table="double[:, ::1]", precision=double, spread=double)
    cdef _set_gates(self, Readings seen)
    @cython.locals(gaussian="double[:, ::1]", by_readout=line_t, by_offset=line_t, a=double, b=double)
    cdef void _set_prior(self, Mixture prior, pair_t timing)
    cdef void _select(self, Readings seen, Mixture prior, double independence)
    cdef double _condition(self, Mixture prior)
    @cython.locals(line=line_t, weight=double)
    cdef void _compress(self, Readings seen)
    @cython.locals(line=line_t, weight=double)
    cdef void _take_row(self, Py_ssize_t pivot)
    @cython.locals(left=double)
    cdef double _left_of(self, Py_ssize_t column)
    @cython.locals(residual=double)
    cdef double _residual(self, Readings seen, Py_ssize_t g, Py_ssize_t i)
    @cython.locals(table="double[:, ::1]", worst=double, excess=double, accepted=Py_ssize_t)
    cdef bint _reject(self, Readings seen)
    @cython.locals(rows="double[:, ::1]", half="double[:, ::1]", squares=double)
    cdef double _score(self, Readings seen, Py_ssize_t g, Py_ssize_t accepted)
    @cython.locals(model="double[:, ::1]", table="double[:, ::1]", cost=double, squares=double,
                   freedom=double, bend=double, along=double)
    cdef void _conclude(self, Readings seen, double independence)


@cython.locals(variance=double)
cdef double _local_scale(double[:, ::1] covariance)
cdef double _change(vector_t before, double[:, ::1] covariance, Py_ssize_t i, double scale)
