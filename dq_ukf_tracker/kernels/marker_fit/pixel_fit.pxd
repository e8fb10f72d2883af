# AVX2: _add_pixels
cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
cimport dq_ukf_tracker.kernels.marker_fit.blur as blurs
cimport indices as ix
from .blur cimport Blur, block_t
from .cell_grid cimport CellGrid
from .least_squares cimport MarkerFit
from .marker_view cimport Places
from ..rigid cimport pair_t
from .slide cimport Slide

cdef int MAX_PASSES, TRIAL_PASSES, SAME, UNCLEAR, OPPOSITE, OUTSIDE, UNREAD
cdef double HOPELESS_SHARE, CELL_PIXELS, MIN_CORRELATION, SURE_CORRELATION, TRIAL_SMEAR_CELLS
cdef double START_BLUR_PX, START_BLUR_CELLS, MAX_SMEAR_SIDES, HOPELESS_CORRELATION
cdef double MIN_BLUR_PX, MAX_BLUR_CELLS, TONE_SIGMA, LIGHT_SIGMA, UNKNOWN_SIGMA
cdef double PLACE_FLOOR_PX, TAIL_FREEDOM, SETTLED_SHARE, SAME_SHADE, OPPOSITE_SHADE
cdef double CROSSTALK, SMEAR_ERROR, MIN_CLEARANCE, ROUGH_PIXELS, ROUGH_UNREST


@cython.final
cdef class PixelFit(MarkerFit):
    cdef Slide match
    cdef Blur _blur
    # Of a block of cells: their places in the model, their paths, and their pixels' sums.
    cdef block_t _u, _v, _du, _dv
    cdef float[64][6] _sums  # the pull and the firmness of a cell's u, of its v, and of its shade
    # Of a block of pixels: their terms of those sums, their cells and their greys.
    cdef float[6][64] _terms
    cdef int[64] _cell, _grey
    cdef double[::1] values
    cdef unsigned char[:, ::1] verdict
    cdef long long tilt
    cdef double exposure_s, slack_px, sigma_px, squares, pixels

    @cython.locals(tone=double, legible=bint, rough=bint, area=double, most=double)
    cpdef bint run(
        self, const unsigned char[:, :] gray, pair_t blur_px, pair_t shift_px,
        tuple greys, double sigma_px, double exposure_s
    ) except -1
    cdef double _correlate(self, double du, double dv) except? -2
    @cython.locals(du=double)
    cdef (double, double) _smear(self, double x, double y)
    @cython.locals(doubtful=bint)
    cdef bint _slide(self, const unsigned char[:, :] gray, double sigma_px) except -1
    @cython.locals(grid=CellGrid, at=Places, count=Py_ssize_t)
    cdef int _read_all(self, const unsigned char[:, :] gray) except -1
    @cython.locals(at=Places, longest=double, waiting=Py_ssize_t, du=double, dv=double)
    cdef int _read(self, const unsigned char[:, :] gray, CellGrid model, Py_ssize_t count) except -1
    cdef inline double _x_of(self, Py_ssize_t k)
    cdef inline double _y_of(self, Py_ssize_t k)
    @cython.locals(
        at=Places, blur=Blur, left=int, right=int, top=int, bottom=int, row=int,
        column="long long", a=double, b=double, is_inside=int
    )
    cdef Py_ssize_t _take_pixels(
        self, const unsigned char[:, :] gray, CellGrid model, Py_ssize_t k, Py_ssize_t count,
        Py_ssize_t n
    ) except -1
    @cython.locals(
        blur=Blur, half=float, noise=float, freedom=float, ink=float, span=float, tone=float,
        light_x=float, light_y=float, per_px=float, slack_px=float, stray_grey=float,
        squares=float, pixels=float, curve=float, shade=float, lit=float, grey=float, gain=float,
        residual=float, by_u=float, by_v=float, slope_u=float, slope_v=float, stray=float,
        slack=float, precision=float, square=float, weight=float
    )
    cdef int _add_pixels(self, CellGrid model, Py_ssize_t count) except -1
    cdef int _note(
        self, int axis, Py_ssize_t place, double width, double pull, double firm
    ) except -1
    @cython.locals(at=Places, blur=Blur, i=int, j=int, off=double, is_inside=bint)
    cdef int _judge(self, const unsigned char[:, :] gray, Py_ssize_t count) except -1
    cdef int _prior(self, int k, double sigma) except -1
    @cython.locals(change=double)
    cdef double _update(self)
    @cython.locals(edges=double, axis=int, i=int, j=int, inner=bint, low=int, high=int)
    cdef int _count(self) except -1
