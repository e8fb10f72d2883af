cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
from . cimport marker_view
from .cell_grid cimport Blur, CellGrid
from .marker_view cimport MarkerView

cdef int MAX_REACH
cdef double MAX_UNKNOWN


@cython.final
cdef class Slide:
    cdef double[:, ::1] patch, model, scores
    cdef int reach
    cdef double correlation, u, v, du, dv, ink, span, noise

    @cython.locals(grid=CellGrid, k=int, a=double, b=double)
    cdef int sample(self, MarkerView view, const unsigned char[:, :] gray, double reach) except -1
    @cython.locals(a=int, b=int, last=int, u=double, v=double, peak=double)
    cpdef tuple by_edges(self, MarkerView view, const unsigned char[:, :] gray)
    @cython.locals(
        places=Py_ssize_t, left=Py_ssize_t, bottom=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t,
        polarity=double
    )
    cdef int _add_steps(self, CellGrid grid, Py_ssize_t di, Py_ssize_t dj) except -1
    @cython.locals(edges=double, squares=double, axis=int)
    cdef double _most(self, CellGrid grid, int a, int b)
    cdef inline double _step(self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t di, Py_ssize_t dj)
    @cython.locals(a=double, b=double, c=double, d=double)
    cdef inline double _cell(self, Py_ssize_t i, Py_ssize_t j)
    @cython.locals(
        s=double, g=double, ss=double, sg=double, gg=double, best=double, shade=double, grey=double
    )
    cdef double correlate(self, CellGrid grid, Blur blur)


cdef double _apex(double before, double peak, double after)
