# AVX2: dark_mask, tile_contrast
cimport cython

cdef Py_ssize_t MEDIAN_ROWS

@cython.locals(
    height=Py_ssize_t, width=Py_ssize_t, area=short, least=short, ends=short, leaves=short,
    total=short, columns="short[::1]", mask="unsigned char[:, ::1]", y=Py_ssize_t
)
cpdef dark_mask(const unsigned char[:, ::1] level, Py_ssize_t radius, int threshold)
@cython.locals(
    height=Py_ssize_t, width=Py_ssize_t, area=int, counts="Py_ssize_t[256]", step=Py_ssize_t,
    left=double, total=int, distance=int, x=Py_ssize_t
)
cpdef double median_distance(const unsigned char[:, ::1] level, Py_ssize_t radius) except -1
@cython.locals(
    rows=Py_ssize_t, columns=Py_ssize_t, contrast="unsigned char[:, ::1]",
    light="unsigned char[::1]", dark="unsigned char[::1]", a=cython.uchar, b=cython.uchar,
    c=cython.uchar, d=cython.uchar
)
cpdef tile_contrast(const unsigned char[:, ::1] level)
cdef int _check(const unsigned char[:, ::1] level, Py_ssize_t radius) except -1
cdef Py_ssize_t _reflected(Py_ssize_t index, Py_ssize_t size)
