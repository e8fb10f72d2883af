from libc cimport math

ctypedef (double, double) pair_t
ctypedef (double, double, double) vector_t
ctypedef (double, double, double, double) quaternion_t
ctypedef (vector_t, quaternion_t) pose_t
ctypedef (vector_t, vector_t) twist_t
ctypedef (vector_t, quaternion_t, vector_t, vector_t) state_t
ctypedef (vector_t, vector_t, vector_t, vector_t) error_t

cdef vector_t add(vector_t a, vector_t b)
cdef vector_t add_scaled(vector_t a, vector_t b, double factor)
cdef vector_t scaled(vector_t a, double factor)
cdef double dot(vector_t a, vector_t b)
cdef vector_t cross(vector_t a, vector_t b)
cdef vector_t unit(vector_t a)
cpdef double squared_range(vector_t position)
cpdef quaternion_t conjugate(quaternion_t q)
cpdef quaternion_t multiply(quaternion_t a, quaternion_t b)
cdef quaternion_t normalized(quaternion_t q)
cpdef vector_t rotate(quaternion_t q, vector_t a)
cpdef quaternion_t turned(quaternion_t q, vector_t rotation)
cpdef vector_t rotation_between(quaternion_t start, quaternion_t end)
cpdef pose_t compose(pose_t a_from_b, pose_t b_from_c)
cpdef pose_t inverse(pose_t pose)
cpdef pose_t pose_from_parts(quaternion_t real, quaternion_t dual)
cpdef quaternion_t dual_part(pose_t pose)
cpdef state_t retract(state_t state, error_t error)
cpdef error_t lift(state_t state, state_t other)
cpdef state_t with_camera_twist(state_t state, twist_t camera, double sign)
cpdef state_t at_origin(state_t state, vector_t centre)
