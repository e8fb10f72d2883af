cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.marker_fit.cell_grid as cells
cimport indices as ix
from .cell_grid cimport CellGrid
from .edge_profiles cimport EdgeProfiles
from .least_squares cimport MarkerFit
from .marker_view cimport Places
from ..rigid cimport pair_t

cdef int MAX_PASSES, MIN_SITES, BRIEF_PERIOD
cdef double MIN_BLUR_PX, MAX_BLUR_CELLS
cdef double SETTLED_MOVE, SETTLED_BLUR, SETTLED_CAP_PX, SETTLED_PRODUCT_PX
cdef double MAX_UNEXPLAINED, MIN_CONTRAST_SHARE, MIN_CONTRAST_GREY, MAX_MISS_CELLS
cdef double STRAY_CONTRAST_SHARE, TAIL_FREEDOM, SITE_FLOOR_PX, CROSSTALK


@cython.final
cdef class EdgeFit(MarkerFit):
    cdef double[::1] polarity, inner, contrast, offset_px, variance
    cdef double[::1] sharpness, bleed, precision, blur_pull, blur_weight
    cdef EdgeProfiles _profiles
    cdef int[64] _chosen  # of the grid's sides, and after them of its lone edges
    cdef int edges, grid_sites
    cdef double typical
    cdef public bint brief

    cpdef bint run(
        self, const unsigned char[:, :] gray, pair_t blur_px, pair_t shift_px,
        double sigma_px, double exposure_s
    ) except -1
    @cython.locals(grid=CellGrid, at=Places, count=Py_ssize_t, coded=int, _=double)
    cdef int _read_all(self, const unsigned char[:, :] gray) except -1
    @cython.locals(
        grid=CellGrid, at=Places, found=EdgeProfiles, blur_px="double[2]", tones="double[2]",
        n=Py_ssize_t, axis=int, contrast=double, squares=double, offset=double, firmness=double
    )
    cdef int _read(self, const unsigned char[:, :] gray, Py_ssize_t count) except -1
    @cython.locals(
        grid=CellGrid, at=Places, i=Py_ssize_t, j=Py_ssize_t, after=int, before=int,
        clearance=double, blur=double, blurs=double, u=double, v=double, _=double
    )
    cdef int _keep(self, Py_ssize_t place, Py_ssize_t n, int axis, double tone) except -1
    @cython.locals(count=int, total=double, squares=double, variance=double)
    cdef int _weigh(self) except -1
    @cython.locals(
        count=int, worst=double, shifted=double, square=double, slack=double
    )
    cdef int _fit(self) except -1
    @cython.locals(n=Py_ssize_t, axis=int, scale=double)
    cdef int _add_sites(self) except -1
    @cython.locals(
        count=int, pull=double, firmness=double, width=double, move=double, unrest=double
    )
    cdef double _refocus(self, int axis, double step_px)
    @cython.locals(grid=CellGrid, at=Places, count=Py_ssize_t, axis=int, u=double, v=double)
    cdef int _count(self, const unsigned char[:, :] gray) except -1
    @cython.locals(stray=bint, k=Py_ssize_t)
    cdef int _count_strays(self, const unsigned char[:, :] gray, Py_ssize_t count) except -1


cdef double _tone(double shift_blurs)
