# AVX2: _add_terms
cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .. cimport rigid
from .factors cimport Factors
from .history cimport TwistHistory
from .kalman cimport line_t
from .mixture cimport Mixture
from .modes cimport Modes, Workspace
from .prediction cimport Motion, Process
from ..rigid cimport error_t, pair_t, state_t, vector_t

cdef double NEGLIGIBLE, HELD_VARIANCE
cdef Factors tuned


@cython.final
cdef class Imm(Mixture):
    cdef readonly Modes modes
    cdef readonly double[::1] probabilities
    # The change of the time offset that the last update asks for, with a variance.
    cdef readonly pair_t offset_estimate
    cdef error_t _correction
    cdef bint _measured
    cdef Workspace _room
    cdef double[:, :, ::1] _terms
    cdef TwistHistory _history

    @cython.locals(other=Imm)
    cpdef Imm copy(self)
    cpdef set_modes(self, Modes modes)
    cpdef begin(self, Motion motion, const double[:, :] covariance)
    cpdef transform(self, Process process)
    @cython.locals(start=state_t)
    cpdef predict(self, Motion motion)
    @cython.locals(room=Workspace, modes=Modes, predicted=state_t)
    cpdef double update(self, double[:, ::1] model, Py_ssize_t count, state_t reference,
                        pair_t timing) except? -1
    cpdef remember(self, double dt)
    @cython.locals(noise="double[:, ::1]")
    cpdef decay(self, double start_s, double end_s)
    @cython.locals(gap="double[:, ::1]", slot=Py_ssize_t)
    cpdef report(self, state_t about, double weight, bint wide, double[:, ::1] moments)
    @cython.locals(total=double)
    cpdef double share(self, Py_ssize_t term) except? -1
    cdef void _keep_prediction(self)
    @cython.locals(modes=Modes, inflow="double[::1]", stays=bint, outflow=double)
    cdef void _switch_modes(self, double dt, double least)
    @cython.locals(zero=vector_t)
    cdef void _hold(self, Py_ssize_t slot)
    @cython.locals(weights=line_t)
    cdef void _add_own_terms(self)
    cdef void _wake(self, Py_ssize_t j)
    @cython.locals(weights=line_t)
    cdef void _add_mode(self, Py_ssize_t j)
    @cython.locals(line="double[12]", weight=double)
    cdef void _add_terms(self, Py_ssize_t slot, double *weights)
    @cython.locals(factor=double)
    cdef void _add_mixed(self, Py_ssize_t slot, double *weights)
    @cython.locals(modes=Modes, weights=line_t, total=double, dormant=double, chance=double)
    cdef void _gather(self)
    cdef double _include(self, Py_ssize_t slot, double chance, double total)
    cdef void _update_mode(self, Py_ssize_t j, double[:, ::1] model, Py_ssize_t count,
                           pair_t timing)
    @cython.locals(likelihood="double[::1]", best=double, total=double)
    cdef double _apply_bayes(self)
    @cython.locals(room=Workspace, mean=double, square=double, chance=double)
    cdef void _gather_offset(self)
