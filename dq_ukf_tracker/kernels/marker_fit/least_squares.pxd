cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
from . cimport outline
from .cell_grid cimport Blur, CellGrid
from .marker_view cimport MarkerView

cdef double MAX_SIGMA_CELLS, SHARED_NOISE, CORNER_SITES, BOW_GAIN, NOISE_FLOOR_PX, BIAS_FLOOR_PX


cdef class MarkerFit(MarkerView):
    cdef Blur blur
    cdef CellGrid lone_model
    cdef int size, sites, waiting
    cdef double[:, ::1] bins, gram, work, batch
    cdef double[::1] row, step, damping, x, y, width_px, miss_px, weight
    cdef unsigned char[::1] axis
    cdef int[:, ::1] tally
    cdef double blur_u, blur_v, shift_u, shift_v, model_px, ink, span
    cdef double smear_px2, smear_sigma_px2, speed_px2_s2
    cdef readonly double noise, moved_px, bias_px, seen_share, softness
    cdef readonly tuple outline

    cdef bint check(self, const unsigned char[:, :] gray) except -1
    @cython.locals(squares=double, total=double, move=double)
    cdef double rms_px(self, double[::1] entries)
    @cython.locals(out=double)
    cdef (double, double, double, double) lone_site(self, int n)
    cdef int clear(self) except -1
    cdef int add(self, double by_x, double by_y, double x, double y, double weight) except -1
    @cython.locals(a=double, b=double, c=double, d=double)
    cdef int _flush(self, double[:, ::1] gram, double[:, ::1] rows) except -1
    cdef int _load(self, int first_damped) except -1
    @cython.locals(factor=double)
    cdef int _eliminate(self, int k, int first, int last) except -1
    @cython.locals(rest=double)
    cdef int solve(self) except -1
    @cython.locals(squares=double, count=double)
    cdef double scatter(self)
    @cython.locals(b=int, common=double, total=double, freedom=double, bowed=double)
    cdef double _bias_px(self, double scatter)
    @cython.locals(a=double, b=double, c=double, d=double, by_u=double, by_v=double,
                   pixels="double[8]", stretch=double, bias_px=double)
    cpdef bint report(self, double[:, ::1] out) except -1
    @cython.locals(scale=double)
    cdef int _whiten(self, double[:, ::1] out, double scatter) except -1
