# AVX2: project_all, differentiate
cimport cython
from libc cimport math

cimport indices as ix
from .cell_grid cimport CellGrid
from ..lens cimport Lens

cdef double PROBE_CELLS, MAX_PIXEL, MIN_CELL_PX2, ROW_MISS_PX
cdef int ROW_STEPS


@cython.final
cdef class Places:
    cdef double[320] u, v, x, y, t, ray_x, ray_y, ray_z
    cdef double[64] ux, uy, vx, vy, area, width_u, width_v, extent

    cdef int copy_shifted(self, Py_ssize_t count, Py_ssize_t copy, double du, double dv) except -1
    @cython.locals(scale=double, length_u=double, length_v=double)
    cdef int differentiate(self, Py_ssize_t count) except -1
    cdef bint is_sound(self, Py_ssize_t k) except -1
    cdef (double, double) to_cells(self, Py_ssize_t k, double dx, double dy)


cdef class MarkerView:
    cdef Places places
    cdef Lens lens
    cdef CellGrid grid
    cdef bint aimed
    cdef double[:, ::1] corners, entries_from_moves, goal
    cdef double[3][3] plane
    cdef double[8] rates, travel, moves, nudge
    cdef double row_s, middle_row, py, ux, uy, vx, vy, area, width_u, width_v
    cdef double speed_u, speed_v, per_half, centre_s, _centre_u, _centre_v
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
    @cython.locals(at=Places)
    cdef int _rewind(self, const double[:, :] velocity_px_s, double row_s) except -1
    cdef int _set_move(self, int k, double dx, double dy) except -1
    cdef int _entries(self, double *entries) except -1
    cdef double flow(self, double *entries, int axis, double x, double y)
    @cython.locals(at=Places)
    cdef int project_all(self, Py_ssize_t first, Py_ssize_t end) except -1
    cdef int locate_all(self, Py_ssize_t count) except -1
    @cython.locals(at=Places)
    cdef bint locate(self, double u, double v) except -1
    @cython.locals(column=int, row=int)
    cdef double grey_of(self, const unsigned char[:, :] gray, Py_ssize_t k)
    @cython.locals(at=Places)
    cdef bint locate_corners(self) except -1
    cpdef int shift(self, double u, double v) except -1
    @cython.locals(a=double, b=double, c=double)
    cdef int move(self, double *step) except -1


@cython.locals(depth=double)
cdef double _flow(double *entries, int axis, double x, double y)
