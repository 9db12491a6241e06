# The copies around a block, so that every stencil keeps its offsets. grid/halo.py says which they are.
#
# What concerns other blocks is left to Python. With one block, there is nobody to call.

cdef enum Errand:
    COPY
    CLEAR
    FROM_EARLIER
    TO_LATER
    FROM_LATER
    TO_EARLIER

# For `count` stacked arrays, of entries `width` bytes wide.
ctypedef void (*Courier)(int errand, void* source, void* target, int width, int count) noexcept nogil
ctypedef void (*Combine)(double* values, int maxima, int sums) noexcept nogil

cdef public struct Halo:
    Py_ssize_t count
    const Py_ssize_t* place
    const Py_ssize_t* source
    Courier courier
    Combine combine

ctypedef fused Real:
    float
    double


cdef inline void dispatch(const Halo* halo, Errand errand, Real* x, int count) noexcept nogil:
    if halo.courier != NULL:
        halo.courier(errand, x, x, sizeof(Real), count)


cdef inline void wrap_stack(const Halo* halo, Real* x, int count, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t n, k
    dispatch(halo, COPY, x, count)
    for k in range(count):
        for n in range(halo.count):
            x[k * stride + halo.place[n]] = x[k * stride + halo.source[n]]


cdef inline void wrap(const Halo* halo, Real* x) noexcept nogil:
    wrap_stack(halo, x, 1, 0)


cdef inline void clear(const Halo* halo, Real* x) noexcept nogil:
    cdef Py_ssize_t n
    dispatch(halo, CLEAR, x, 1)
    for n in range(halo.count):
        x[halo.place[n]] = 0


cdef inline void over_blocks(const Halo* halo, double* values, int maxima, int sums) noexcept nogil:
    """Replace the first values by their maxima, and the rest by their sums."""
    if halo.combine != NULL:
        halo.combine(values, maxima, sums)


cdef inline double summed(const Halo* halo, double value) noexcept nogil:
    over_blocks(halo, &value, 0, 1)
    return value


cdef public void measure_block(const Halo* halo, int threads, Py_ssize_t size, double* x, double* result) noexcept nogil:
    """As `measure`, after clearing the halo, which would count nodes twice."""
    clear(halo, x)
    measure(threads, size, x, result)
