cimport cython
from libc cimport math

cimport dq_ukf_tracker.kernels.cell_grid as cells
from .cell_grid cimport Blur, CellGrid
from .lens cimport Lens

cdef double PROBE_CELLS, MAX_PIXEL, MAX_SIGMA_CELLS, CORNER_SITES, BOW_GAIN
cdef double NOISE_FLOOR_PX, BIAS_FLOOR_PX


cdef class MarkerFit:
    cdef Lens lens
    cdef CellGrid grid
    cdef Blur blur
    cdef int size, sites, waiting
    cdef bint aimed
    cdef double[:, ::1] corners, entries_from_moves, plane, bins, gram, work, batch
    cdef double[::1] rates, travel, moves, row, step, damping, x, y, width_px, miss_px, weight
    cdef unsigned char[::1] axis
    cdef int[:, ::1] tally
    cdef double row_s, middle_row, px, py, rx, ry, rz, ux, uy, vx, vy, area, width_u, width_v
    cdef double speed_u, speed_v, blur_u, blur_v, shift_u, shift_v, model_px
    cdef readonly double cell_px, speed_px_s, moved_px, seen_share, softness
    cdef readonly double smear_px2, smear_sigma_px2, speed_px2_s2

    cpdef bint aim(
        self, Lens lens, CellGrid grid, const double[:, :] homography,
        const double[:, :] velocity_px_s, double row_s, double middle_row, bint as_seen
    ) except -1
    cdef int _entries(self, double[::1] entries) except -1
    cdef double flow(self, double[::1] entries, int axis, double x, double y)
    cdef int project(self, double u, double v) except -1
    cdef bint locate(self, double u, double v) except -1
    @cython.locals(column=int, row=int)
    cdef double grey_at(self, const unsigned char[:, :] gray, double u, double v)
    cdef bint _locate_corner(self, int k) except -1
    cdef (double, double) to_cells(self, double dx, double dy)
    cdef int move(self) except -1
    cdef double rms_px(self, double[::1] entries)
    cdef int clear(self) except -1
    cdef int add(self, double by_x, double by_y, double x, double y, double weight) except -1
    cdef int _flush(self, double[:, ::1] gram, double[:, ::1] rows) except -1
    cdef int _load(self, int first_damped) except -1
    cdef int _eliminate(self, int k, int first, int last) except -1
    @cython.locals(rest=double)
    cdef int solve(self) except -1
    @cython.locals(squares=double, count=double)
    cdef double scatter(self)
    @cython.locals(b=int, common=double, total=double, freedom=double, bowed=double)
    cdef double _bias_px(self, double scatter)
    cpdef bint report(self, double[:, ::1] out) except -1
    cdef int _whiten(self, double[:, ::1] out, double scatter) except -1
