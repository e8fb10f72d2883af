cimport cython

cdef int MAX_CELLS, MARGIN, UNKNOWN, FIXED, CODED, MAX_LONE
cdef double TONE_PER_SHIFT


@cython.final
cdef class CellGrid:
    cdef double[:, ::1] shade, lone
    cdef unsigned char[:, ::1] kind
    cdef signed char[:, ::1] sides
    cdef unsigned int[:, :, ::1] windows
    cdef int columns, rows, first, end_u, end_v, edges, side_count
    cdef double half, centre_u, centre_v, clearance

    @cython.locals(polarity=int, is_known=bint)
    cdef int _list_sides(self, bint are_edges) except -1
    @cython.locals(halves="unsigned int")
    cdef int _pack_windows(self) except -1


cdef double clamp(double value, double low, double high)
