cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .factors cimport Factors
from .gating cimport Evidence, Gate
from .imm cimport Imm
from .kalman cimport Kalman, line_t
from .mixture cimport Mixture
from .readings cimport Readings
from ..rigid cimport error_t, pair_t, state_t, twist_t, vector_t
from .shape_fit cimport ShapeFit

cdef Py_ssize_t MAX_ITERATIONS
cdef Factors tuned


@cython.final
cdef class PoseFit(Kalman):
    cdef readonly state_t reference  # about which the evidence is linear
    cdef readonly Gate gate
    cdef readonly Evidence evidence
    cdef readonly ShapeFit alone
    cdef readonly bint converged
    cdef readonly double surprise  # chi-square against the wide prior, beyond its degrees of freedom
    cdef readonly double wrong_cost  # -2 log likelihood of the rejected groups
    cdef readonly double log_likelihood  # of all that the evidence's rows leave out, those included
    cdef readonly double plausibility  # the whole log likelihood, under the wide prior
    cdef double[:, ::1] _prior, _posterior, _spread
    cdef pair_t _timing

    @cython.locals(pose=state_t, step=error_t, skews=bint)
    cpdef run(self, Readings seen, Mixture prior, object start, twist_t camera, pair_t timing,
              double independence)
    cpdef run_once(self, Readings seen, Mixture prior, state_t about, double[:, ::1] gaussian,
                   twist_t camera, double independence)
    cpdef double update(self, Imm imm) except? -1
    @cython.locals(squares=double, miss=double)
    cpdef double squared_miss(self)
    @cython.locals(by_readout=line_t, by_offset=line_t)
    cdef _begin(self, Readings seen, Mixture prior, pair_t timing)
    @cython.locals(total=double, turn_variance=double, scale=double, change=double)
    cdef double _set_spread(self, double[:, ::1] gaussian)
    cdef double _squared_size(self, error_t step)
    @cython.locals(information=double)
    cdef bint _holds_over(self, double reach)
    cdef void _select(self, Readings seen, Mixture prior, double independence)
    cdef double _condition(self, Mixture prior)
