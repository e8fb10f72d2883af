# AVX2: _find_steps, _score, correlate
cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
cimport indices as ix
from .blur cimport Blur
from .cell_grid cimport CellGrid
from .marker_view cimport MarkerView, Places
from ..rigid cimport pair_t, vector_t

cdef int MAX_REACH
cdef double MAX_UNKNOWN


@cython.final
cdef class Slide:
    cdef float[68][68] patch, _model, _known  # for the largest print
    cdef float[2][68][68] _steps
    cdef float[13][16] _scores
    cdef Py_ssize_t reach
    cdef double correlation, u, v, du, dv, ink, span, noise

    @cython.locals(grid=CellGrid, at=Places, rows=Py_ssize_t, x=double, y=double)
    cdef int sample(self, MarkerView view, const unsigned char[:, :] gray, double reach) except -1
    @cython.locals(a=int, b=int, last=int, u=double, v=double, peak=double)
    cpdef tuple by_edges(self, MarkerView view, const unsigned char[:, :] gray)
    @cython.locals(columns=Py_ssize_t, rows=Py_ssize_t, axis=Py_ssize_t)
    cdef int _find_steps(self, CellGrid grid) except -1
    @cython.locals(axis=Py_ssize_t, left=Py_ssize_t, bottom=Py_ssize_t, polarity=float)
    cdef int _score(self, CellGrid grid) except -1
    @cython.locals(squares=double, axis=Py_ssize_t, left=Py_ssize_t, bottom=Py_ssize_t)
    cdef double _most(self, CellGrid grid, int a, int b)
    @cython.locals(
        columns=Py_ssize_t, rows=Py_ssize_t, n=float, s=float, g=float, ss=float, sg=float,
        gg=float, used=float, shade=float, grey=float, best=double
    )
    cdef double correlate(self, CellGrid grid, Blur blur, pair_t per_blur, pair_t path) except? -2
    @cython.locals(correlation=double)
    cdef double _compare(
        self, vector_t sums, vector_t products, Py_ssize_t a, Py_ssize_t b, pair_t path
    )
    cdef int _render(self, CellGrid grid, Blur blur, pair_t per_blur, pair_t path) except -1


@cython.locals(axis=int, i=int, j=int)
cdef (int, int, int) _corner_of(CellGrid grid, Py_ssize_t n)
@cython.locals(column=int, row=int)
cdef float _grey(const unsigned char[:, :] gray, double x, double y)
cdef double _apex(double before, double peak, double after)
