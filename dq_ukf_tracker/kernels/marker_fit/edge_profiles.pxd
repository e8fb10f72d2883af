# AVX2: _sample, _regress, _eliminate
cimport cython

cimport indices as ix
from .blur cimport Blur, block_t
from .cell_grid cimport CellGrid
from .marker_view cimport Places

cdef double ALONG_CELLS, REACH_BLURS, MIN_REACH_PX, MAX_REACH_CELLS


@cython.final
cdef class EdgeProfiles:
    cdef Py_ssize_t count
    cdef block_t contrast  # grey levels, negative if the edge is the wrong way round
    cdef block_t shift  # the offset in cells, times the contrast
    cdef block_t variance  # the greys' sum of squares about their mean
    # The normal equations, with the brightness, the contrast and the shift eliminated in turn.
    cdef float[5][5][64] sums
    cdef Blur _blur
    cdef block_t _x, _y, _reach, _tone, _per_area, _across_x, _across_y, _along_x, _along_y
    cdef int[64] _column, _row
    cdef float[5][12][64] _columns
    cdef block_t _factor

    @cython.locals(
        across_x=double, across_y=double, along_x=double, along_y=double, width=double,
        reach=double, wide=double, high=double, n=Py_ssize_t
    )
    cdef bint add(
        self, const unsigned char[:, :] gray, Places places, Py_ssize_t k, int axis,
        double *blur_px
    ) except -1
    @cython.locals(blur=Blur, column=Py_ssize_t, row=Py_ssize_t)
    cdef int describe(
        self, CellGrid model, int axis, Py_ssize_t i, Py_ssize_t j, double tone
    ) except -1
    cdef int read(self, const unsigned char[:, :] gray) except -1
    @cython.locals(
        blur=Blur, share=float, side=float, column=int, row=int, dx=float, dy=float, curve=float,
        gain=float
    )
    cdef int _sample(self, const unsigned char[:, :] gray, Py_ssize_t n, Py_ssize_t count) except -1
    @cython.locals(total=float, rest=float)
    cdef int _regress(self, Py_ssize_t count) except -1
    cdef int _eliminate(self, Py_ssize_t pivot, Py_ssize_t count) except -1
