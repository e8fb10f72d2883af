# AVX2: compress, _take_row
cimport cython
from libc cimport math

cimport indices as ix
from . cimport kalman
from .factors cimport Factors
from .kalman cimport line_t
from .readings cimport Readings

cdef double NEGLIGIBLE
cdef Py_ssize_t MANY_GROUPS
cdef Factors tuned


@cython.final
cdef class Gate:
    # By group: the numbers that it measures, the sum of their precisions, its limit, and its
    # chi-square if it is rejected, or else zero.
    cdef readonly double[::1] freedoms, precisions, limits, scores
    cdef readonly Py_ssize_t rejected
    cdef readonly double offered, kept, precision  # degrees of freedom; the kept ones' precisions
    cdef double least_limit
    cdef double[::1] _excess
    cdef double[:, ::1] _rows, _half

    @cython.locals(precision=double)
    cdef measure(self, Readings seen)
    cdef void accept_all(self, Readings seen)
    @cython.locals(are_many=bint, worst=double, least=double)
    cdef bint reject_worst(self, Readings seen, double[:, ::1] posterior)
    @cython.locals(cost=double, excess=double)
    cdef double wrong_cost(self, Readings seen, double[:, ::1] posterior)
    cdef _make_room(self, Py_ssize_t groups)
    @cython.locals(squares=double, miss=double)
    cdef double _misses(self, Readings seen, Py_ssize_t g, double[:, ::1] posterior)
    cdef double _score(self, Readings seen, Py_ssize_t g, double[:, ::1] posterior, bint are_many)


@cython.final
cdef class Evidence:
    cdef readonly double[:, ::1] model, gram
    cdef readonly Py_ssize_t count
    cdef readonly double leftover  # chi-square that no cause explains
    cdef Py_ssize_t _shape_rows

    @cython.locals(line=line_t, weight=double)
    cdef void compress(self, Readings seen, Gate gate, double[:, ::1] prior)
    cdef bint discount(self, double share)
    @cython.locals(line=line_t, weight=double)
    cdef void _take_row(self, Py_ssize_t cause, Gate gate, double[:, ::1] prior)
    @cython.locals(left=double)
    cdef double _left_of(self, Py_ssize_t column)
