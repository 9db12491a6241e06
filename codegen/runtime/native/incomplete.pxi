# Incomplete LU factors on a level's own stencil, as a smoother for strong anisotropy or drift.
#
# Plane 0 of the factors has one over the pivot. Any other has L's entry, if its offset is negative,
# or U's, each divided by its row's pivot. Only the recurrence along a line is not vectorised.
# Lines follow one another on one thread, and so do blocks: apart, they would cut the very couplings
# that the factors are for.


cdef inline void take_product(float* out, const float* x, const float* y, Py_ssize_t length) noexcept nogil:
    """out -= x y"""
    cdef Py_ssize_t v, i
    for v in range(length // WIDTH):
        i = v * WIDTH
        store(out + i, load(out + i) - load(x + i) * load(y + i))


cdef void factor_line(const Level* level, Py_ssize_t n, bint cautious) noexcept nogil:
    """Cautious factors have dominant rows, so that a solve with them cannot grow."""
    cdef Factors factors = level.factors
    cdef Py_ssize_t i, k, m, e, start = level.line[n], pitch = level.pitch, stride = level.stride
    cdef float* lu = factors.planes + start
    cdef unsigned char* present = factors.present + n * level.planes
    cdef float entry, least, before, after, share = 0.05
    for i in range(pitch):
        lu[i] = 0
    for k in range(level.planes):
        for i in range(pitch):
            entry = level.a[k * stride + start + i]
            lu[i] += entry
            if k:
                lu[k * stride + i] = -entry

    for m in range(factors.across):
        k = factors.lower[m]
        present[k] = has_entries(lu + k * stride, pitch)
        if present[k]:
            for e in range(factors.first[m], factors.first[m + 1]):
                take_product(lu + factors.target[e], lu + k * stride, lu + factors.source[e], pitch)

    for i in range(pitch):
        for m in range(factors.across, level.planes // 2):
            entry = lu[factors.lower[m] * stride + i]
            if entry != 0:
                for e in range(factors.first[m], factors.first[m + 1]):
                    lu[factors.target[e] + i] -= entry * lu[factors.source[e] + i]
        # A coarse operator need not be an M-matrix, so its pivots are kept from 0.
        least = share / level.relax[start + i]
        if cautious:
            before = after = 0
            for m in range(level.planes // 2):
                before += fabsf(lu[factors.lower[m] * stride + i])
                after += fabsf(lu[opposite(factors.lower[m]) * stride + i])
            least = max(least, before, after)
        entry = level.unknown[start + i] / (lu[i] if lu[i] > least else least)
        lu[i] = entry
        for m in range(level.planes // 2):
            lu[opposite(factors.lower[m]) * stride + i] *= entry

    for m in range(level.planes // 2):
        k = factors.lower[m]
        scale_line(lu + k * stride, lu + k * stride, lu, pitch, 1)
        present[k] = has_entries(lu + k * stride, pitch)
        present[opposite(k)] = has_entries(lu + opposite(k) * stride, pitch)


cdef inline Py_ssize_t opposite(Py_ssize_t plane) noexcept nogil:
    return ((plane - 1) ^ 1) + 1


cdef void substitute(const Level* level, Py_ssize_t n, float* x, bint forward) noexcept nogil:
    """One line of the solve with L, or with U."""
    cdef Factors factors = level.factors
    cdef Py_ssize_t i, j, k, m, count = 0, pitch = level.pitch, step = 1 if forward else -1
    cdef const float* lu = factors.planes + level.line[n]
    cdef const unsigned char* present = factors.present + n * level.planes
    cdef const float* nearest = NULL
    cdef float entry, last = 0
    x += level.line[n]
    if forward:
        scale_line(x, x, lu, pitch, 1)
    for m in range(level.planes // 2):
        k = factors.lower[m] if forward else opposite(factors.lower[m])
        if present[k] and m < factors.across:
            take_product(x, lu + k * level.stride, x + level.offset[k], pitch)
        elif present[k] and level.offset[k] == -step:
            nearest = lu + k * level.stride
        elif present[k]:
            count += 1
    i = 0 if forward else pitch - 1
    if count:
        for j in range(pitch):
            last = x[i]
            for m in range(factors.across, level.planes // 2):
                k = factors.lower[m] if forward else opposite(factors.lower[m])
                last -= lu[k * level.stride + i] * x[i + level.offset[k]]
            x[i] = last
            i += step
    elif nearest != NULL:
        # Two nodes a step halve the chain of dependent operations.
        for j in range(pitch // 2):
            entry = x[i]
            x[i] = entry - nearest[i] * last
            last = (x[i + step] - nearest[i + step] * entry) + (nearest[i + step] * nearest[i]) * last
            x[i + step] = last
            i += 2 * step


cdef void apply_factors(const Level* level, float* x) noexcept nogil:
    """x = (L U)⁻¹ x"""
    cdef Py_ssize_t n
    cdef unsigned int mode = flush_tiny_numbers()
    clear(&level.halo, x)  # the factors do not go round
    dispatch(&level.halo, FROM_EARLIER, x, 1)
    for n in range(level.lines):
        substitute(level, n, x, True)
    dispatch(&level.halo, TO_LATER, x, 1)
    dispatch(&level.halo, CLEAR, x, 1)
    dispatch(&level.halo, FROM_LATER, x, 1)
    for n in range(level.lines - 1, -1, -1):
        substitute(level, n, x, False)
    dispatch(&level.halo, TO_EARLIER, x, 1)
    restore_mode(mode)


cdef void factor(const Level* level, bint cautious) noexcept nogil:
    cdef Py_ssize_t n
    cdef unsigned int mode = flush_tiny_numbers()
    # In one message. A block that needed a second would hold up one that waits for its first.
    dispatch(&level.halo, FROM_EARLIER, level.factors.planes, level.planes)
    for n in range(level.lines):
        factor_line(level, n, cautious)
    dispatch(&level.halo, TO_LATER, level.factors.planes, level.planes)
    restore_mode(mode)


cdef bint smooths(const Level* level) noexcept nogil:
    """Whether a step with the factors leaves little of an error whose signs are scrambled."""
    cdef Py_ssize_t n, i
    cdef int strays = 0
    cdef float most = 1.5
    for n in range(level.lines):
        for i in range(level.line[n], level.line[n] + level.pitch):
            level.x[i] = level.unknown[i] * (1 - 2 * <int> ((<unsigned int> (i * i) * 2654435761U) >> 31))
    sweep(level, APPLY, level.x, level.work)
    apply_factors(level, level.work)
    for n in range(level.lines):
        for i in range(level.line[n], level.line[n] + level.pitch):
            strays |= not fabsf(level.x[i] - level.work[i]) < most
    return not summed(&level.halo, strays)


cdef public void factorise(Level* levels, int count) noexcept nogil:
    """Factor the first `count` levels, which must be set up. A coarse one may need caution."""
    cdef Py_ssize_t depth
    for depth in range(count):
        if levels[depth].gather != NULL:
            continue
        factor(levels + depth, False)
        if depth and not smooths(levels + depth):
            factor(levels + depth, True)
