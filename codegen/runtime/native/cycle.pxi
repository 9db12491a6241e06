# The V-cycle, with either smoother.


cdef void smooth(Level* level, bint is_factored, bint from_zero) noexcept nogil:
    # Two Jacobi sweeps with these weights make the Chebyshev polynomial of [0.5, 2].
    cdef float short_step = 0.56, long_step = 1.39
    cdef Py_ssize_t n, i
    if not is_factored:
        if from_zero:
            sweep(level, SMOOTH_ZERO, NULL, level.work, long_step)
        else:
            sweep(level, SMOOTH, level.x, level.work, long_step)
        sweep(level, SMOOTH, level.work, level.x, short_step)
    elif from_zero:
        for n in range(level.lines):
            memcpy(level.x + level.line[n], level.b + level.line[n], level.pitch * sizeof(float))
        apply_factors(level, level.x)
    else:
        sweep(level, DEFECT, level.x, level.work, 0)
        apply_factors(level, level.work)
        for n in range(level.lines):
            for i in range(level.line[n], level.line[n] + level.pitch):
                level.x[i] += level.work[i]


cdef void correct_constant(Level* level) noexcept nogil:
    """With no boundary to hold u, a constant is the one error that even a tiny grid cannot smooth."""
    cdef Py_ssize_t n, i
    cdef double defect = 0, response = 0
    sweep(level, DEFECT, level.x, level.work, 0)
    for n in range(level.lines):
        for i in range(level.line[n], level.line[n] + level.pitch):
            defect += level.work[i] * level.unknown[i]
            response += level.a[i]
    for n in range(level.lines if response > 1e-25 else 0):
        for i in range(level.line[n], level.line[n] + level.pitch):
            level.x[i] += <float> (defect / response) * level.unknown[i]


cdef void cycle(Level* level, int count, bint is_factored) noexcept nogil:
    smooth(level, is_factored, True)
    if count > 1:
        sweep(level, DEFECT, level.x, level.work, 0)
        restrict_to(level + 1, level, level.work, level[1].b)
        cycle(level + 1, count - 1, is_factored)
        prolong(level, level + 1)
    elif level.is_open:
        correct_constant(level)
    smooth(level, is_factored, False)


cdef void precondition(Level* levels, int count, bint is_factored, float* b, float* x, float* image) noexcept nogil:
    """x = one V-cycle on b, and image = A x."""
    levels.b = b
    levels.x = x
    cycle(levels, count, is_factored)
    sweep(levels, APPLY, x, image, 0)
