cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
cimport indices as ix
from .cell_grid cimport CellGrid
from .least_squares cimport MarkerFit
from ..rigid cimport pair_t

cdef int MAX_PASSES, MIN_SITES, BRIEF_PERIOD
cdef double ALONG_CELLS, REACH_BLURS, MIN_REACH_PX, MAX_REACH_CELLS, MIN_BLUR_PX, MAX_BLUR_CELLS
cdef double SETTLED_MOVE, SETTLED_BLUR, SETTLED_CAP_PX, SETTLED_PRODUCT_PX
cdef double MAX_UNEXPLAINED, MIN_CONTRAST_SHARE, MIN_CONTRAST_GREY, MAX_MISS_CELLS
cdef double STRAY_CONTRAST_SHARE, TAIL_FREEDOM, SITE_FLOOR_PX, CROSSTALK


@cython.final
cdef class EdgeFit(MarkerFit):
    cdef double[::1] polarity, inner, contrast, offset_px, variance
    cdef double[::1] sharpness, bleed, precision, blur_pull, blur_weight
    cdef double[:, ::1] samples
    cdef int edges, grid_sites
    cdef double typical, tone_u, tone_v
    cdef public bint brief

    cpdef bint run(
        self, const unsigned char[:, :] gray, pair_t blur_px, pair_t shift_px,
        double sigma_px, double exposure_s
    ) except -1
    @cython.locals(
        polarity=double, beyond=double, inner=bint, coded=int, u=double, v=double, model_u=double,
        model_v=double
    )
    cdef int _read_all(self, const unsigned char[:, :] gray) except -1
    @cython.locals(blur=double, blurs=double)
    cdef int _keep(self, double polarity, double clearance) except -1
    @cython.locals(
        column=int, row=int, grey=double, light=double, curve=double, shade=double, gain=double,
        by_offset=double, by_blur=double, px=double, py=double, wide=double, high=double
    )
    cdef bint _read(
        self, const unsigned char[:, :] gray, int axis, double u, double v, CellGrid model,
        double model_u, double model_v
    ) except -1
    @cython.locals(count=int, total=double, squares=double, variance=double)
    cdef int _weigh(self) except -1
    @cython.locals(
        axis=int, count=int, scale=double, worst=double, shifted=double, square=double,
        slack=double
    )
    cdef int _fit(self) except -1
    @cython.locals(
        count=int, pull=double, firmness=double, width=double, move=double, unrest=double
    )
    cdef double _refocus(self, int axis, double step_px)
    @cython.locals(stray=bint)
    cdef int _count(self, const unsigned char[:, :] gray) except -1


cdef double _tone(double shift_blurs)
