cimport cython
from libc cimport math

from . cimport kalman, mixture, prediction
from .kalman cimport Kalman
from .mixture cimport Mixture
from .prediction cimport Motion
from .rigid cimport pair_t, state_t, vector_t

cdef double MODE_FLOOR, NEGLIGIBLE, HELD_VARIANCE
cdef Py_ssize_t TERMS, LIKELIHOOD, OFFSET, OFFSET_VARIANCE, MISS, FREEDOM


@cython.final
cdef class Modes:
    cdef readonly Py_ssize_t count, first_held
    cdef Py_ssize_t noises  # no mode has any of the later kinds
    cdef readonly double change_rate, live_probability
    cdef readonly double[:, ::1] weights, changes
    cdef readonly double[::1] prior


@cython.final
cdef class Workspace(Kalman):
    cdef double[:, :, ::1] terms
    cdef double[:, ::1] by_mode, sums


@cython.final
cdef class Imm(Mixture):
    cdef readonly Modes modes
    cdef readonly double[::1] probabilities
    # Of the last update: the readings' chi-square about the result, with its degrees of
    # freedom; and the change of the time offset that it asks for, with a variance.
    cdef readonly double squared_miss, miss_freedom
    cdef readonly pair_t offset_estimate
    cdef Workspace _room
    cdef double[:, :, ::1] _noises
    cdef double[:, ::1] _drifts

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
    @cython.locals(modes=Modes, inflow="double[:, ::1]", stays=bint)
    cdef void _switch_modes(self, double dt, double least)
    @cython.locals(zero=vector_t)
    cdef void _hold(self, Py_ssize_t slot)
    cdef void _wake(self, Py_ssize_t j, Modes modes)
    @cython.locals(weight=double)
    cdef void _depart(self, Py_ssize_t j, Modes modes)
    @cython.locals(covariances="double[:, :, ::1]", noises="double[:, :, ::1]")
    cdef void _add_noise(self, Py_ssize_t slot, Py_ssize_t kind, double weight)
    cdef void _gather_prediction(self)
    @cython.locals(modes=Modes, sums="double[:, ::1]", total=double, dormant=double, weight=double,
                   factor=double)
    cdef void _gather(self, Py_ssize_t slot, double floor)
    cdef double _include(self, Py_ssize_t slot, Py_ssize_t other, double weight, double total)
    @cython.locals(room=Workspace, terms="double[:, :, ::1]", half="double[:, ::1]",
                   noises="double[:, :, ::1]", total=double, slope=double)
    cdef void _project_terms(self, double[:, ::1] model, Py_ssize_t count)
    @cython.locals(room=Workspace, rows="double[:, ::1]", terms="double[:, :, ::1]",
                   covariance="double[:, ::1]", means="double[:, ::1]", found="double[:, ::1]",
                   a=double, b=double, c=double, weight=double)
    cdef void _weigh(self, Py_ssize_t j, double[:, ::1] model, Py_ssize_t count, pair_t timing)
    @cython.locals(found="double[:, ::1]", mean=double, square=double, live=double,
                   weight=double)
    cdef void _gather_findings(self)


cdef Py_ssize_t _row_of(Py_ssize_t drift)
