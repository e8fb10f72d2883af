cimport cython
from libc cimport math

from .cell_grid cimport CellGrid
from ..lens cimport Lens

cdef double PROBE_CELLS, MAX_PIXEL, MIN_CELL_PX2, ROW_MISS_PX
cdef int ROW_STEPS


cdef class MarkerView:
    cdef Lens lens
    cdef CellGrid grid
    cdef bint aimed
    cdef double[:, ::1] corners, entries_from_moves, plane, goal
    cdef double[::1] rates, travel, moves, nudge
    cdef double row_s, middle_row, px, py, rx, ry, rz, ux, uy, vx, vy, area, width_u, width_v
    cdef double speed_u, speed_v, per_half, centre_s
    cdef int row_steps
    cdef readonly double cell_px, speed_px_s

    @cython.locals(vx=double, vy=double)
    cpdef bint aim(
        self, Lens lens, CellGrid grid, const double[:, :] homography,
        const double[:, :] velocity_px_s, double row_s, double middle_row, bint as_seen
    ) except -1
    @cython.locals(drift=double, miss_px=double)
    cdef int _count_row_steps(self, const double[:, :] velocity_px_s) except -1
    cdef bint _set_rates(self, const double[:, :] velocity_px_s) except -1
    cdef int _rewind(self, const double[:, :] velocity_px_s, double row_s) except -1
    cdef int _set_move(self, int k, double dx, double dy) except -1
    cdef int _entries(self, double[::1] entries) except -1
    cdef double flow(self, double[::1] entries, int axis, double x, double y)
    @cython.locals(t=double, speed_x=double, speed_y=double)
    cdef int project(self, double u, double v) except -1
    cdef bint locate(self, double u, double v) except -1
    cdef double grey_at(self, const unsigned char[:, :] gray, double u, double v)
    @cython.locals(u=double)
    cdef bint locate_corner(self, int k) except -1
    cdef (double, double) to_cells(self, double dx, double dy)
    cpdef int shift(self, double u, double v) except -1
    @cython.locals(a=double, b=double, c=double)
    cdef int move(self, double[::1] step) except -1


@cython.locals(column=int, row=int)
cdef double nearest_grey(const unsigned char[:, :] gray, double x, double y)
@cython.locals(depth=double)
cdef double _flow(double[::1] entries, int axis, double x, double y)
