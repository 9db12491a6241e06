# The V-cycle, with either smoother.


cdef struct Passes:
    int count
    Pass[5] each


cdef inline void then(Passes* passes, const Level* level, Sweep kind, float* x, float* out, float weight) noexcept nogil:
    passes.each[passes.count] = Pass(level, level + 1, kind, x, out, weight)
    passes.count += 1


cdef inline Body body_of(const Pass* job) noexcept nogil:
    return prolong_lines if job.kind == PROLONG else sweep_lines


cdef void pass_over_slabs(const void* given, Py_ssize_t k, Py_ssize_t first, Py_ssize_t last, int thread) noexcept nogil:
    cdef const Pass* job = &(<const Passes*> given).each[k]
    body_of(job)(job, job.level.first_line[first], job.level.first_line[last], thread)


cdef void run(const Level* level, Passes* passes) noexcept nogil:
    """Sweeps are bound by reading the matrix, so they go together as far as they need no halo between."""
    cdef int k
    cdef bint is_shared = level.halo.courier != NULL
    cdef bint is_tiled = passes.count > 1 and level.slabs > 2 * passes.count * is_shared
    for k in range(passes.count if is_shared or not is_tiled else 1):
        if passes.each[k].x != NULL:
            wrap(&level.halo, <float*> passes.each[k].x)
        if not is_tiled:
            over_lines(level.threads, body_of(&passes.each[k]), passes.each[k])
        elif k == 0:
            sweep_in_tiles(level.threads, level.slabs, passes.count, pass_over_slabs, passes, is_shared)
        else:
            pass_over_slabs(passes, k, 0, k, 0)
            pass_over_slabs(passes, k, level.slabs - k, level.slabs, 0)
    passes.count = 0


cdef void smooth(Level* level, Passes* passes, bint is_factored, bint from_zero) noexcept nogil:
    """Some passes may be left for the caller to run."""
    # Two Jacobi sweeps with these weights make the Chebyshev polynomial of [0.5, 2].
    cdef float short_step = 0.56, long_step = 1.39
    cdef Py_ssize_t n, i
    if not is_factored:
        then(passes, level, SMOOTH_ZERO if from_zero else SMOOTH, NULL if from_zero else level.x, level.work, long_step)
        then(passes, level, SMOOTH, level.work, level.x, short_step)
    elif from_zero:
        for n in range(level.lines):
            memcpy(level.x + level.line[n], level.b + level.line[n], level.pitch * sizeof(float))
        apply_factors(level, level.x)
    else:
        then(passes, level, DEFECT, level.x, level.work, 0)
        run(level, passes)
        apply_factors(level, level.work)
        for n in range(level.lines):
            for i in range(level.line[n], level.line[n] + level.pitch):
                level.x[i] += level.work[i]


cdef void smooth_twice(Level* level, float* image) noexcept nogil:
    """A cycle without the coarse grids."""
    cdef Passes passes
    passes.count = 0
    smooth(level, &passes, False, True)
    smooth(level, &passes, False, False)
    then(&passes, level, APPLY, level.x, image, 0)
    run(level, &passes)


cdef void correct_constant(Level* level) noexcept nogil:
    """With no boundary to hold u, a constant is the one error that even a tiny grid cannot smooth."""
    cdef Py_ssize_t n, i
    cdef double defect = 0, response = 0
    for n in range(level.lines):
        for i in range(level.line[n], level.line[n] + level.pitch):
            defect += level.work[i] * level.unknown[i]
            response += level.a[i]
    defect, response = summed(&level.halo, defect), summed(&level.halo, response)
    for n in range(level.lines if response > 1e-25 else 0):
        for i in range(level.line[n], level.line[n] + level.pitch):
            level.x[i] += <float> (defect / response) * level.unknown[i]


cdef void cycle(Level* level, int count, bint is_factored, float* image) noexcept nogil:
    """x = one V-cycle on b and, if there is an `image`, that = A x."""
    cdef Passes passes
    if level.gather != NULL:
        level.gather(COPY, level.b, level[1].b, sizeof(float), 1)
        cycle(level + 1, count - 1, is_factored, NULL)
        level.scatter(COPY, level[1].x, level.x, sizeof(float), 1)
        return
    passes.count = 0
    smooth(level, &passes, is_factored, True)
    then(&passes, level, DEFECT, level.x, level.work, 0)
    run(level, &passes)
    if count > 1:
        restrict_to(level + 1, level, level.work, level[1].b)
        cycle(level + 1, count - 1, is_factored, NULL)
        wrap(&level[1].halo, level[1].x)
        then(&passes, level, PROLONG, NULL, NULL, 0)
    elif level.is_open:
        correct_constant(level)
    smooth(level, &passes, is_factored, False)
    if image != NULL:
        then(&passes, level, APPLY, level.x, image, 0)
    run(level, &passes)
