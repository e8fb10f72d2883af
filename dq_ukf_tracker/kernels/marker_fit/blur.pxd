# AVX2: respond, cross_edges, _find_corners, _add_row
cimport cython
from libc cimport math

cimport indices as ix
from .cell_grid cimport CellGrid

ctypedef float block_t[64]

cdef int MAX_INSTANTS
cdef double INSTANT_BLURS


@cython.final
cdef class Blur:
    cdef block_t u, v, per_u, per_v, du, dv, light, unknown, by_u, by_v, by_du, by_dv, by_blur
    cdef float[4][3][64] patch
    # The nearest corner of a cell: the offset from it, and the cells round it.
    cdef float[2][64] _off
    cdef int[64] _i, _j, _shades, _unknowns
    # By axis and cell side: the share of light from beyond it, its density, and that times z.
    cdef float[2][5][64] _rise, _density, _spread
    cdef int instants
    cdef float _spacing

    cdef int set_path(self, double blurs) except -1
    cdef int expose(self, CellGrid grid, Py_ssize_t count) except -1
    @cython.locals(each=float, t=float)
    cdef int respond(self, Py_ssize_t count) except -1
    cdef int cross_edges(self, Py_ssize_t count) except -1
    @cython.locals(ends=float)
    cdef inline float _along(self, Py_ssize_t i, Py_ssize_t k, float low, float high)
    @cython.locals(last_u=float, last_v=float, before=float, i=int, j=int)
    cdef int _find_corners(self, CellGrid grid, float t, Py_ssize_t count) except -1
    @cython.locals(
        each=float, shift=int, bits=int, slope=float, spread=float, by_u=float, outer=float,
        inner=float
    )
    cdef int _add_row(self, Py_ssize_t row, float t, Py_ssize_t count) except -1


cdef Py_ssize_t _whole_vectors(Py_ssize_t count)
@cython.locals(halves=int)
cdef float _cell(int bits, int column)
@cython.locals(tail=float)
cdef float _rise(float z)
@cython.locals(tail=float)
cdef float _density(float z)
cdef float _within(float value, float low, float high)
