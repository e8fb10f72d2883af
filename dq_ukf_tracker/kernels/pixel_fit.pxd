cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.cell_grid as cells
from .marker_fit cimport MarkerFit

cdef int SMEAR_U, SMEAR_V, BLUR, TONE, INK, CONTRAST, LIGHT_X, LIGHT_Y, RESIDUAL
cdef int MAX_PASSES, MAX_INSTANTS, SLIDE_CELLS, SAME, UNCLEAR, OPPOSITE, OUTSIDE, UNREAD
cdef double INSTANT_BLURS, CELL_PIXELS, MIN_CORRELATION, TRIAL_SMEAR_CELLS, MIN_BLUR_PX
cdef double MAX_BLUR_CELLS, MAX_SMEAR_CELLS, TONE_PER_SHIFT, TONE_SIGMA, LIGHT_SIGMA, UNKNOWN_SIGMA
cdef double PLACE_FLOOR_PX, TAIL_FREEDOM, SETTLED_PX, SETTLED_SIGMAS, SAME_SHADE, OPPOSITE_SHADE
cdef double CROSSTALK, SMEAR_ERROR


@cython.final
cdef class PixelFit(MarkerFit):
    cdef double[::1] values
    cdef double[:, ::1] patch, model, trust
    cdef unsigned char[:, ::1] verdict
    cdef long long tilt
    cdef int instants
    cdef double exposure_s, slack_px, sigma_px, spacing, by_u, by_v, unknown
    cdef double best, noise, squares, pixels

    cpdef bint run(
        self, const unsigned char[:, :] gray, const double[:] blur_px, const double[:] shift_px,
        double sigma_px, double exposure_s
    ) except -1
    cdef (double, double) _smear(self, double x, double y)
    cdef int _focus(self, double du, double dv, double sigma_px) except -1
    cdef double _expose(self, double u, double v, double du, double dv)
    @cython.locals(reach=int)
    cdef bint _slide(self, const unsigned char[:, :] gray, double sigma_px) except -1
    @cython.locals(s=double, g=double, ss=double, sg=double, gg=double)
    cdef int _correlate(
        self, double du, double dv, int reach, double known_u, double known_v
    ) except -1
    cdef int _read_all(self, const unsigned char[:, :] gray) except -1
    @cython.locals(left=int, right=int, top=int, bottom=int, row=int, column="long long")
    cdef int _read(self, const unsigned char[:, :] gray, int i, int j) except -1
    cdef int _note(
        self, int axis, double x, double y, double width, double pull, double firm
    ) except -1
    cdef double _response(self, double du, double dv)
    cdef int _judge(self, int i, int j, double pull, double firm, double response) except -1
    cdef int _prior(self, int k, double sigma) except -1
    cdef double _update(self)
    @cython.locals(edges=double, inner=bint)
    cdef int _count(self) except -1
