# AVX2: add_equations
cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
cimport indices as ix
from . cimport outline
from .cell_grid cimport CellGrid
from .marker_view cimport MarkerView, Places

cdef double MAX_SIGMA_CELLS, SHARED_NOISE, CORNER_SITES, BOW_GAIN, NOISE_FLOOR_PX, BIAS_FLOOR_PX


cdef class MarkerFit(MarkerView):
    cdef CellGrid lone_model
    cdef Py_ssize_t size, sites
    cdef double[:, ::1] bins
    cdef double[20] step, damping
    cdef double[20][20] gram, work
    cdef double[20][64] equations  # by unknown, and then the residuals
    cdef double[64] _first, _second  # two of their rows, weighted
    cdef float[64] by_x, by_y, at_x, at_y, weights
    cdef double[::1] x, y, width_px, miss_px, weight
    cdef unsigned char[::1] axis
    cdef int[:, ::1] tally
    cdef double blur_u, blur_v, shift_u, shift_v, model_px, ink, span
    cdef double smear_px2, smear_sigma_px2, speed_px2_s2
    cdef readonly double noise, moved_px, bias_px, seen_share, softness
    cdef readonly tuple outline

    cdef bint check(self, const unsigned char[:, :] gray) except -1
    @cython.locals(squares=double, total=double, move=double)
    cdef double rms_px(self, double *entries)
    @cython.locals(out=double)
    cdef (double, double, double, double) lone_site(self, int n)
    cdef int clear(self) except -1
    @cython.locals(
        a=double, b=double, c=double, d=double, e=double, f=double, by_x=double, by_y=double,
        x=double, y=double, i=Py_ssize_t, j=Py_ssize_t
    )
    cdef int add_equations(self, Py_ssize_t count) except -1
    cdef inline void _add_sums(self, Py_ssize_t i, Py_ssize_t j, double a, double b, double c)
    cdef int _load(self, int first_damped) except -1
    @cython.locals(factor=double)
    cdef int _eliminate(self, Py_ssize_t k, Py_ssize_t first, Py_ssize_t last) except -1
    @cython.locals(rest=double)
    cdef int solve(self) except -1
    @cython.locals(squares=double, count=double)
    cdef double scatter(self)
    @cython.locals(
        column=int, row=int, b=int, common=double, total=double, freedom=double, bowed=double
    )
    cdef double _bias_px(self, double scatter)
    @cython.locals(a=double, b=double, c=double, d=double, by_u=double, by_v=double,
                   pixels="double[8]", stretch=double, bias_px=double, at=Places)
    cpdef bint report(self, double[:, ::1] out) except -1
    @cython.locals(scale=double, total=double)
    cdef int _whiten(self, double[:, ::1] out, double scatter) except -1
