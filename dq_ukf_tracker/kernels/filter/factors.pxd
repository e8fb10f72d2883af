from libc cimport math


cdef class Factors:
    cdef dict __dict__  # for those that only Python reads
    cdef public double unforeseen, linear_reach, vague, motion_memory_s
    cdef public double wrong_chance, wrong_spread, nonlinearity
    cdef public double full_radius_px, least_stretch, first_bias, bias_radii, bias_memory_views
    cdef public double bias_sigmas, still_sigmas, settling_images
