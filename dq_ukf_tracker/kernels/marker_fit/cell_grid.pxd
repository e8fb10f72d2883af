cimport cython
from libc cimport math

cimport indices as ix

ctypedef (double, double, double, double, double, double) look_t

cdef int MAX_CELLS, MARGIN, UNKNOWN, FIXED, CODED, MAX_INSTANTS, MAX_LONE
cdef double NARROW_CELLS, INSTANT_BLURS, TONE_PER_SHIFT


@cython.final
cdef class CellGrid:
    cdef double[:, ::1] shade, unknown, lone
    cdef unsigned char[:, ::1] kind
    cdef int columns, rows, first, end_u, end_v
    cdef double half, centre_u, centre_v, clearance


@cython.final
cdef class Blur:
    cdef double[::1] table
    cdef double lowest, highest
    cdef bint narrow
    cdef double per_u, per_v, unknown, by_u, by_v
    cdef int instants
    cdef double du, dv, spacing, by_du, by_dv, by_blur

    cdef int set(self, double sigma_u, double sigma_v, double du, double dv) except -1
    @cython.locals(k=Py_ssize_t)
    cdef inline double rise(self, double z)
    @cython.locals(k=Py_ssize_t)
    cdef inline double density(self, double z)
    cdef int look_along(self, CellGrid grid, int axis, double[:, ::1] samples) except -1
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t)
    cdef inline look_t _look(self, CellGrid grid, double u, double v)
    @cython.locals(
        base=double, step_u=double, step_v=double, twist=double, slope_u=double, slope_v=double,
        below=double, above=double, light=double, unknown=double
    )
    cdef inline look_t _look_narrow(
        self, CellGrid grid, Py_ssize_t i, Py_ssize_t j, double zu, double zv
    )
    @cython.locals(
        row=Py_ssize_t, s0=double, s1=double, s2=double, value=double, outer=double, inner=double
    )
    cdef inline look_t _look_wide(
        self, CellGrid grid, Py_ssize_t i, Py_ssize_t j, double zu, double zv
    )
    @cython.locals(look=look_t)
    cdef double expose(self, CellGrid grid, double u, double v)
    cdef double response(self)


cdef double clamp(double value, double low, double high)
