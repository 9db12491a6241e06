# Periodic axes. The nodes beyond each end are copies, so that every stencil keeps its offsets.

# Mirrors `Halo` in native/structures.py, as do the structs of the other files.
cdef public struct Halo:
    Py_ssize_t count
    const Py_ssize_t* place
    const Py_ssize_t* source


cdef inline void wrap_doubles(const Halo* halo, double* x) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(halo.count):
        x[halo.place[n]] = x[halo.source[n]]


cdef inline void wrap(const Halo* halo, float* x) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(halo.count):
        x[halo.place[n]] = x[halo.source[n]]


cdef inline void clear(const Halo* halo, float* x) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(halo.count):
        x[halo.place[n]] = 0
