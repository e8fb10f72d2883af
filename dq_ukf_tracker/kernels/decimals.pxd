cimport cython
from libc cimport math

cdef Py_ssize_t MAX_EXPONENT, MAX_CELL, ZERO, POINT, MINUS, PLUS, COMMA, LETTER_E
cdef double SAFE_GAPS


@cython.final
cdef class RowFormat:
    cdef Py_ssize_t[::1] _columns
    cdef long double[::1] _scales
    cdef unsigned char[::1] _text
    cdef bytearray _bytes
    cdef bint _is_exact

    @cython.locals(end=Py_ssize_t, number=double)
    cpdef str row(self, const double[:] numbers)
    @cython.locals(figures="unsigned char[17]", exponent=Py_ssize_t, digits=cython.ulonglong,
                   count=Py_ssize_t, whole=Py_ssize_t, plain=bint, high=cython.uint, low=cython.uint)
    cdef Py_ssize_t _write(self, double size, Py_ssize_t end)
    @cython.locals(scale=cython.longdouble, scaled=cython.longdouble, digits=cython.longlong,
                   left_over=double, slack=double, to_hundreds=cython.longlong,
                   to_tens=cython.longlong)
    cdef unsigned long long _digits(self, double size, Py_ssize_t exponent)
    cdef inline Py_ssize_t _put(self, Py_ssize_t end, Py_ssize_t character)
