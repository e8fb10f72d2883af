# AVX2: multiply, project, correct
cimport cython
from libc cimport math

cimport indices as ix
from ..rigid cimport error_t

ctypedef double line_t[24]

cdef double ALPHA, BETA

cdef error_t read_error(double[:, ::1] matrix, Py_ssize_t row)
cdef void write_error(double[:, ::1] matrix, Py_ssize_t row, error_t error)
cdef error_t read_mean(double[:, ::1] gaussian)
@cython.locals(numbers="double[12]")
cdef void add_to_column(double[:, ::1] gaussian, Py_ssize_t column, error_t error)
@cython.locals(line=line_t, weight=double)
cdef void multiply(double[:, ::1] out, double[:, ::1] left, double[:, ::1] right,
                   Py_ssize_t height, Py_ssize_t depth)
@cython.locals(total=double)
cdef double column_product(double[:, ::1] rows, Py_ssize_t count, Py_ssize_t a, Py_ssize_t b)
@cython.locals(factor=double)
cdef double triangulate(double[:, ::1] rows, Py_ssize_t count, Py_ssize_t width, double floor)
cdef void square_root(double[:, ::1] covariance, Py_ssize_t size, double scale, double[:, ::1] root)


cdef class Kalman:
    cdef double[:, ::1] root, cross

    @cython.locals(total=double)
    cdef void project(self, double[:, ::1] model, Py_ssize_t count, double[:, ::1] gaussian,
                      Py_ssize_t size)
    cdef void innovate(self, double[:, ::1] model, Py_ssize_t count, double[:, ::1] gaussian,
                       Py_ssize_t size)
    @cython.locals(line=line_t, weight=double)
    cdef double correct(self, Py_ssize_t count, double[:, ::1] gaussian, Py_ssize_t size)
