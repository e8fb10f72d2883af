cimport cython
from libc cimport math

from .. cimport rigid
from ..lens cimport Lens
from ..rigid cimport pair_t, state_t, vector_t

cdef double PROBE_S

@cython.locals(
    count=Py_ssize_t, corners="double[8]", state=state_t, point=vector_t, left=double, top=double,
    right=double, bottom=double, depth=double, u=double, v=double, in_view=bint
)
cpdef list foresee(Lens lens, pair_t size, list states, const double[:, :, :] planes,
                   double[:, :, ::1] homographies, double[:, :, ::1] speeds)
@cython.locals(corners="double[8]")
cpdef list outlines_of(const double[:, :, :] corners_px)
@cython.locals(across_x=double, across_y=double, down_x=double, down_y=double, length=double,
               x=double, y=double)
cdef tuple outline_of(double *corners)
