# The share of each cell in which v is positive. data/exponent.py says what for.


cdef inline double centred_change(double behind, double centre, double ahead) noexcept nogil:
    """Over one cell, from whichever of the two neighbours have values."""
    cdef double forward = ahead - centre if ahead == ahead else 0
    cdef double backward = centre - behind if behind == behind else 0
    return (forward + backward) * (0.5 if (ahead == ahead) & (behind == behind) else 1.0)


cdef public void share_cells(
    Py_ssize_t slabs, int axes, const Py_ssize_t* steps, const double* v, double least, double* share,
) noexcept nogil:
    """v is NaN outside the domain, and on a layer around the `slabs` of the first axis."""
    cdef Py_ssize_t slab, axis, i, step, size = steps[0]
    cdef double change, part
    for slab in range(slabs):
        v, share = v + size, share + size
        memset(share, 0, size * sizeof(double))
        for axis in range(axes):
            step = steps[axis]
            for i in range(size):
                change = centred_change(v[i - step], v[i], v[i + step])
                share[i] += change * change
        for i in range(size):
            part = 0.5 + v[i] / max(sqrt(share[i]), least)
            share[i] = min(part, 1.0) if part > 0 else 0
