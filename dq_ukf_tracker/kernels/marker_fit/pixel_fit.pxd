cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
from .cell_grid cimport CellGrid
from .least_squares cimport MarkerFit
from ..rigid cimport pair_t
from .slide cimport Slide

cdef int SMEAR_U, SMEAR_V, BLUR, TONE, INK, SPAN, LIGHT_X, LIGHT_Y, RESIDUAL
cdef int MAX_PASSES, TRIAL_PASSES, SAME, UNCLEAR, OPPOSITE, OUTSIDE, UNREAD
cdef double HOPELESS_SHARE, CELL_PIXELS, MIN_CORRELATION, SURE_CORRELATION, TRIAL_SMEAR_CELLS
cdef double START_BLUR_PX, START_BLUR_CELLS, MAX_SMEAR_SIDES, HOPELESS_CORRELATION
cdef double MIN_BLUR_PX, MAX_BLUR_CELLS, TONE_SIGMA, LIGHT_SIGMA, UNKNOWN_SIGMA
cdef double PLACE_FLOOR_PX, TAIL_FREEDOM, SETTLED_SHARE, SAME_SHADE, OPPOSITE_SHADE
cdef double CROSSTALK, SMEAR_ERROR, MIN_CLEARANCE, ROUGH_PIXELS, ROUGH_UNREST


@cython.final
cdef class PixelFit(MarkerFit):
    cdef Slide match
    cdef double[::1] values
    cdef unsigned char[:, ::1] verdict
    cdef long long tilt
    cdef double exposure_s, slack_px, sigma_px, squares, pixels

    @cython.locals(tone=double, legible=bint, rough=bint, area=double, most=double)
    cpdef bint run(
        self, const unsigned char[:, :] gray, pair_t blur_px, pair_t shift_px,
        tuple greys, double sigma_px, double exposure_s
    ) except -1
    cdef int _focus(self, double du, double dv, double sigma_px) except -1
    @cython.locals(du=double)
    cdef (double, double) _smear(self, double x, double y)
    @cython.locals(doubtful=bint)
    cdef bint _slide(self, const unsigned char[:, :] gray, double sigma_px) except -1
    @cython.locals(pull=double, firm=double, u=double, v=double, model_u=double, model_v=double)
    cdef int _read_all(self, const unsigned char[:, :] gray) except -1
    @cython.locals(
        left=int, right=int, top=int, bottom=int, row=int, column="long long", ink=double,
        span=double, lit=double, residual=double
    )
    cdef (double, double) _read(
        self, const unsigned char[:, :] gray, double u, double v, CellGrid model, double model_u,
        double model_v
    )
    cdef int _note(
        self, int axis, double x, double y, double width, double pull, double firm
    ) except -1
    @cython.locals(off=double)
    cdef int _judge(self, int i, int j, double pull, double firm, double response) except -1
    cdef int _prior(self, int k, double sigma) except -1
    @cython.locals(change=double)
    cdef double _update(self)
    @cython.locals(edges=double, inner=bint, low=int, high=int)
    cdef int _count(self) except -1
