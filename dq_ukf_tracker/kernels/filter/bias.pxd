cimport cython
from libc cimport math

from .gating cimport PoseFit
from .readings cimport Readings
from ..rigid cimport vector_t

cdef double MIN_VARIANCE, FULL_RADIUS_PX, MIN_STRETCH_SHARE, MIN_ROUGH_SHARE, MAX_ROUGH_SHARE
cdef double FIRST_FREEDOM, ROUGH_RADII, STILL_PX, STILL_SIGMAS, MEMORY_VIEWS, MIN_NOVELTY
cdef double SIGNIFICANCE, OUTGROWN, MOST_HIDDEN_TILT2, MOST_ALIKE, SETTLING_IMAGES


@cython.final
cdef class ById:
    cdef double[:, ::1] rows
    cdef Py_ssize_t count

    cdef resize(self, Py_ssize_t count)
    @cython.locals(shared=double, squares=double, total=double, terms=double, a=double, b=double,
                   k=Py_ssize_t)
    cdef (double, double, double, double) compare(self, ById other)


@cython.final
cdef class Bias:
    cdef readonly double variance, held, correlation, hidden_tilt2, independence, noise_px, radius_px
    cdef readonly object lens_error
    cdef double[:, ::1] _lens_error
    cdef double _shift_px, _stretch_px, _products, _freedom, _white, _first, _first_misfit
    cdef long long _still_images
    cdef ById _now, _anchor, _residuals

    @cython.locals(now=ById, size=double, stretch=double, first_px=double, moved_px=double,
                   overlap=double, noise=double)
    cpdef bint advance(self, Readings seen, const long[:, :] ids, double sensor_px,
                       double calibration_px, vector_t rough) except -1
    @cython.locals(held=double)
    cpdef double shortfall(self)
    @cython.locals(now=ById, residuals="double[:, ::1]", weight=double, kept=double, noise=double)
    cpdef learn(self, Readings seen, PoseFit reported, PoseFit best, bint fixes_pose)
    @cython.locals(settling=double, share=double)
    cpdef double novelty(self)
    @cython.locals(now=ById, x=double, y=double, squares=double)
    cdef _take(self, Readings seen, const long[:, :] ids)
    @cython.locals(shown=double, first=double)
    cdef double _rough(self, double first_px2)
    cdef (double, double) _moved(self, double pixel)
