cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .mixture cimport Mixture
from .modes cimport Modes, Workspace, dozen_t
from .prediction cimport Motion
from ..rigid cimport error_t, pair_t, state_t, vector_t

cdef double MODE_FLOOR, NEGLIGIBLE, HELD_VARIANCE, CRUISE_S


@cython.final
cdef class Imm(Mixture):
    cdef readonly Modes modes
    cdef readonly double[::1] probabilities
    # Of the last update: the readings' chi-square about the result, with its degrees of
    # freedom; and the change of the time offset that it asks for, with a variance.
    cdef readonly double squared_miss, miss_freedom
    cdef readonly pair_t offset_estimate
    cdef double _drag_s, _cruised_s
    cdef Workspace _room
    cdef double[:, :, ::1] _terms

    @cython.locals(other=Imm)
    cpdef Imm copy(self)
    cpdef set_modes(self, Modes modes)
    cpdef begin(self, Motion motion, const double[:, :] covariance, Modes speeds)
    @cython.locals(modes=Modes, coasting=bint, start=state_t)
    cpdef predict(self, Motion motion)
    @cython.locals(room=Workspace, modes=Modes, best=double, evidence=double)
    cpdef double update(self, double[:, ::1] model, Py_ssize_t count, state_t reference,
                        pair_t timing) except? -1
    @cython.locals(total=double)
    cpdef double share(self, Py_ssize_t term) except? -1
    @cython.locals(modes=Modes, inflow="double[::1]", stays=bint, outflow=double)
    cdef void _switch_modes(self, double dt, double least)
    @cython.locals(gain=double)
    cdef void _follow_cruise(self, double dt)
    @cython.locals(zero=vector_t, slowing=error_t, own=double, lost=double, behind=double)
    cdef void _drag(self, double dt)
    @cython.locals(zero=vector_t)
    cdef void _hold(self, Py_ssize_t slot)
    cdef void _wake(self, Py_ssize_t j, Modes modes)
    @cython.locals(weights=dozen_t)
    cdef void _depart(self, Py_ssize_t j, Modes modes)
    @cython.locals(line=dozen_t, weight=double, drift=double)
    cdef void _add_terms(self, Py_ssize_t slot, double *weights)
    cdef void _gather_prediction(self)
    @cython.locals(modes=Modes, sums=dozen_t, total=double, dormant=double, weight=double,
                   factor=double)
    cdef void _gather(self, Py_ssize_t slot, double floor)
    cdef double _include(self, Py_ssize_t slot, Py_ssize_t other, double weight, double total)
    cdef void _update_mode(self, Py_ssize_t j, double[:, ::1] model, Py_ssize_t count,
                           pair_t timing)
    @cython.locals(room=Workspace, mean=double, square=double, live=double, weight=double)
    cdef void _gather_findings(self)
