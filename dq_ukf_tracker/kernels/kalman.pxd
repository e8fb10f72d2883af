cimport cython
from libc cimport math

from .rigid cimport error_t

cdef Py_ssize_t POSE, TWIST, BIAS, DISTORTION, SIZE, READOUT, BEND, INNOVATION, COLUMNS
cdef Py_ssize_t MEAN, BY_READOUT, BY_OFFSET, MEANS
cdef double ALPHA, BETA

cdef error_t read_error(double[:, ::1] matrix, Py_ssize_t row)
cdef void write_error(double[:, ::1] matrix, Py_ssize_t row, error_t error)
@cython.locals(factor=double, pivot=double, determinant=double, log_determinant=double)
cdef double triangulate(double[:, ::1] rows, Py_ssize_t count, Py_ssize_t width, double floor)
cdef void square_root(double[:, ::1] covariance, Py_ssize_t size, double scale, double[:, ::1] root)


cdef class Kalman:
    cdef double[:, ::1] rows

    @cython.locals(rows="double[:, ::1]", mean=double, by_readout=double, by_offset=double,
                   total=double, slope=double)
    cdef void innovate(self, double[:, ::1] model, Py_ssize_t count, double[:, ::1] covariance,
                       double[:, ::1] means, Py_ssize_t size)
    @cython.locals(rows="double[:, ::1]", factor=double)
    cdef double correct(self, Py_ssize_t count, double[:, ::1] covariance, double[:, ::1] means,
                        Py_ssize_t size)
    @cython.locals(rows="double[:, ::1]", squares=double, freedom=double, total=double, value=double,
                   column=Py_ssize_t)
    cdef (double, double) miss(self, Py_ssize_t count, double offset_s)
    @cython.locals(total=double)
    cdef double product(self, Py_ssize_t count, Py_ssize_t a, Py_ssize_t b)
