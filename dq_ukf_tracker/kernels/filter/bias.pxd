cimport cython
from libc cimport math

from .factors cimport Factors
from .pose_fit cimport PoseFit
from .readings cimport Readings
from ..rigid cimport vector_t

cdef double MIN_VARIANCE
cdef Factors tuned


@cython.final
cdef class ById:
    cdef double[:, ::1] rows
    cdef Py_ssize_t count

    cdef resize(self, Py_ssize_t count)
    @cython.locals(squares=double, total=double, terms=double, a=double, b=double, k=Py_ssize_t)
    cdef (double, double, double, double) compare(self, ById other)


@cython.final
cdef class Bias:
    cdef readonly double variance, held, correlation, fresh, hidden_tilt2, independence
    cdef readonly double noise_px, radius_px
    cdef readonly object lens_error
    cdef double[:, ::1] _lens_error
    cdef double _shift_px, _stretch_px, _products, _freedom, _white, _first, _first_misfit
    cdef long long _still_images
    cdef ById _now, _anchor, _residuals

    cpdef forget_view(self)
    cpdef bint advance(self, Readings seen, const long[:, :] ids, double sensor_px,
                       double calibration_px, vector_t rough) except -1
    cpdef learn(self, Readings seen, PoseFit reported, PoseFit best, bint fixes_pose)
    cpdef double novelty(self)
    cdef double _settling(self)
    @cython.locals(x=double, y=double, squares=double)
    cdef _take(self, Readings seen, const long[:, :] ids)
    cdef double _rough(self, double first_px2)
    cdef (double, double) _moved(self, double pixel)
