# AVX2: _mark_starts
cimport cython
from libc cimport math

cdef double MIN_SIDE_PX, MIN_AREA_PX, BULGE_PX, BULGE_SHARE, MIN_CONTRAST, MAX_BORDER_ERRORS
cdef double MIN_WHITE, UNCLEAR, SHARPENING, SMALL_CELL_PX, GROWTH_PX, BURNT_GREY, BURN_CELLS
cdef double SAME_CENTRE, SAME_SIDE
cdef int MIN_STEPS, MAX_TILE_PX, STATIONS, TRACED

@cython.locals(
    outline="int[:, ::1]", corners="double[:, ::1]", left=Py_ssize_t, top=Py_ssize_t, x=Py_ssize_t,
    y=Py_ssize_t, end=Py_ssize_t, count=int, k=int, is_start="unsigned char[:, ::1]",
    by_eight="unsigned long long[:, ::1]",
)
cpdef find_quads(unsigned char[:, ::1] mask, const int[:, :] tiles, int tile_px)
cpdef list unmeasured(const double[:, :, :] quads, const double[:, :] prints)
@cython.locals(is_left_end=cython.uchar)
cdef int _mark_starts(unsigned char[:, ::1] mask, unsigned char[:, ::1] starts) except -1
cdef bint _is_inside(double[:, ::1] corners, unsigned char[:, ::1] mask)
@cython.locals(x=int, y=int, dx=int, dy=int, steps=int, count=int, left_turns=int)
cdef int _trace(unsigned char[:, ::1] mask, int start_x, int start_y, int[:, ::1] outline)
@cython.locals(a=int, b=int, c=int, d=int, k=int, left=long, right=long, area=double, side=double)
cdef bint _enclose(int[:, ::1] outline, int count, double[:, ::1] corners)
@cython.locals(
    x=long, y=long, dx=long, dy=long, leftmost=int, rightmost=int, left=long, right=long, aside=long,
    i=int,
)
cdef (int, int, long, long) _extremes(int[:, ::1] outline, int count, int a, int b)


@cython.final
cdef class CodeReader:
    cdef const unsigned long long[::1] codes, masks
    cdef const unsigned char[:, :] gray
    cdef double[:, ::1] shades, sharp, lines
    cdef int cells, border, max_errors

    @cython.locals(
        quad="double[:, ::1]", attempt=int, code=int, errors=int, unclear=int,
        paper=double, brightest=double, small=bint, blurred_px=double,
    )
    cpdef list read_all(self, const unsigned char[:, :] gray, double[:, :, ::1] quads, double reach_px)
    @cython.locals(quad="double[:, ::1]")
    cpdef list locate_all(self, const unsigned char[:, :] gray, double[:, :, ::1] quads, double reach_px)
    @cython.locals(
        shades="double[:, ::1]", last=int, wrong=int, total=double, sweep=int, least=double, k=int,
        side=int, outer=int, inner=int, step=double,
    )
    cdef bint _has_border(self)
    @cython.locals(middle=int, last=int, above=double, below=double)
    cdef bint _is_burnt(self)
    cdef int _load(self, const unsigned char[:, :] gray, double[:, :, ::1] quads) except -1
    @cython.locals(column=int, row=int, top=double, bottom=double)
    cdef inline double _shade(self, double x, double y)
    @cython.locals(
        k=int, j=int, station=int, narrowest=double, x=double, y=double, dx=double, dy=double,
        length=double, nx=double, ny=double, cell_px=double, step=double, total=double, sum_s=double,
        sum_ss=double, sum_o=double, sum_so=double, s=double, u=double, v=double, rise=double,
        offset=double, weight=double, slope=double,
    )
    cdef double _locate_sides(self, double[:, ::1] quad, double reach_px)
    @cython.locals(
        k=int, j=int, a=double, b=double, c=double, d=double, e=double, f=double, scale=double
    )
    cdef void _meet(self, double[:, ::1] quad, double growth_px)
    @cython.locals(
        row=int, column=int, ring=int, x=double, y=double, ax=double, ay=double, bx=double, by=double,
        cx=double, cy=double, scale=double, g=double, h=double, u=double, v=double,
    )
    cdef (double, double) _sample(self, double[:, ::1] quad)
    @cython.locals(
        row=int, column=int, count=int, word=cython.ulonglong, wrong=cython.ulonglong, best=int,
        unclear=int,
        fewest=int, code=int, level=double, near=double, shade=double, light=double, dark=double,
    )
    cdef (int, int, int) _decode(self, double sharpening)
