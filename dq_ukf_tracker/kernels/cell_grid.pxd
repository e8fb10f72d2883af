cimport cython
from libc cimport math

cdef int MAX_CELLS, MARGIN, UNKNOWN, FIXED, CODED
cdef double NARROW_CELLS, TABLE_SIGMAS, TABLE_STEPS


@cython.final
cdef class CellGrid:
    cdef double[:, ::1] shade, unknown
    cdef unsigned char[:, ::1] kind
    cdef int columns, rows, first, end_u, end_v
    cdef double half, centre_u, centre_v


@cython.final
cdef class Blur:
    cdef double[::1] table
    cdef bint narrow
    cdef double per_u, per_v, light, unknown, by_u, by_v, by_blur_u, by_blur_v

    cdef int set(self, double sigma_u_cells, double sigma_v_cells) except -1
    @cython.locals(k=int)
    cdef double rise(self, double z)
    @cython.locals(k=int)
    cdef double density(self, double z)
    @cython.locals(i=int, j=int)
    cdef int look(self, CellGrid grid, double u, double v) except -1
    @cython.locals(row=int)
    cdef int _look_wide(self, CellGrid grid, int i, int j, double zu, double zv) except -1


cdef double clamp(double value, double low, double high)
