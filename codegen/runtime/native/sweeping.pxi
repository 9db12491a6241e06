# Nonlinear Gauss-Seidel: each node in turn solves its own equation. solvers/sweeps.py drives it.

cdef public struct Relaxation:
    const Equations* equations
    const int* in_patch         # each node's number there, or -1
    const unsigned char* unknown
    unsigned char* is_due       # whether a neighbour has moved since the node's last turn
    double* out
    Py_ssize_t start
    Py_ssize_t size
    Py_ssize_t shape[3]
    Py_ssize_t stride[3]
    double side                 # 1 if u may only fall, and -1 if it may only rise
    double slope                # typical of a node's equation in its own value
    double size_of_u            # as expected
    double rounding             # a residual that is not worth a move
    double ignored              # and more of it, before a cut arm's row is scaled


cdef double residual_at(const Relaxation* job, double* u, Py_ssize_t i, double value) noexcept nogil:
    """`side` times G_h at one node, whose u is made `side` times that value."""
    cdef const Patch* patch = job.equations.patch
    cdef OnPatch ghosts = OnPatch(patch, NULL, u)
    cdef Py_ssize_t n = job.in_patch[i]
    cdef Block block = job.equations.block[0] if n < 0 else patch.block[0]
    cdef Py_ssize_t[2] run
    run[0] = i if n < 0 else n
    run[1], block.runs, block.run, u[i] = run[0] + 1, 1, run, job.side * value
    if n < 0:
        (<ResidualKernel> job.equations.residual)(&block, u, job.out)
        return job.side * job.out[i]
    fill_some_ghosts(&ghosts, n, n + 1, 0)
    (<ResidualKernel> job.equations.residual)(&block, patch.centre, patch.out)
    return job.side * patch.scale[n] * patch.out[n]


cdef double solve_node(const Relaxation* job, double* u, Py_ssize_t i) noexcept nogil:
    """Move a node to its root, by secants that are kept within a bracket. Returns how far.

    Values here are `side` times u's. The root is below `high`, and above `low`.
    """
    cdef Py_ssize_t axis, step, turn
    cdef double start = job.side * u[i], high = start, low = -INFINITY, x = start, least = start
    cdef double value = residual_at(job, u, i, start), slope = job.slope, trial, found
    cdef double ignored = job.ignored * (1 if job.in_patch[i] < 0 else job.equations.patch.scale[job.in_patch[i]])
    if not value > ignored + job.rounding + 1e-15 * slope * fabs(start):
        return 0
    for axis in range(3):
        for step in range(-1, 2, 2):
            if job.unknown[i + step * job.stride[axis]]:
                least = min(least, job.side * u[i + step * job.stride[axis]])
    for turn in range(80):
        trial = x - value / slope
        if turn == 0 and start - least > job.size_of_u:  # the first turn after the front has come
            trial = least
        elif not low < trial < high or (turn > 12 and turn % 2 and low > -INFINITY):
            trial = (low + high) / 2
        found = residual_at(job, u, i, trial)
        if fabs(found) <= job.rounding + 1e-15 * job.slope * fabs(trial) or high - low <= 4e-16 * fabs(trial):
            return start - trial
        if found > 0:
            high = trial
        else:
            low = trial
        if fabs(trial - x) < job.size_of_u or turn:
            slope = (found - value) / (trial - x) if (found - value) / (trial - x) > 0 else slope / 16
        x, value = trial, found
    high = high if low > -INFINITY else start  # or else the equation has no root
    u[i] = job.side * high
    return start - high


cdef inline Py_ssize_t line_of(const Relaxation* job, Py_ssize_t a, Py_ssize_t b, int backwards) noexcept nogil:
    a = job.shape[0] - 1 - a if backwards & 4 else a
    b = job.shape[1] - 1 - b if backwards & 2 else b
    return job.start + a * job.stride[0] + b * job.stride[1]


cdef public double gauss_seidel(const Relaxation* job, double* u, int backwards) noexcept nogil:
    """One pass, backwards along the axes whose bits are set. Returns the longest move."""
    cdef Py_ssize_t a, b, c, i, e, line, beside
    cdef const Block* block = job.equations.block
    cdef double move, longest = 0
    wrap(&job.equations.halo, u)
    for a in range(job.shape[0]):
        for b in range(job.shape[1]):
            line = line_of(job, a, b, backwards)
            for c in range(job.shape[2]):
                i = line + (job.shape[2] - 1 - c if backwards & 1 else c)
                if not (job.is_due[i] and job.unknown[i]):
                    continue
                job.is_due[i], move = False, solve_node(job, u, i)
                longest = max(longest, move)
                for e in range(2 * block.directions if move else 0):
                    beside = i + block.offset[e // 2] * (1 - 2 * (e % 2))
                    if 0 <= beside < job.size:
                        job.is_due[beside] = True
    return longest


cdef public int flood(
    const Relaxation* job, double* water, const double* ground, const double* rise, int backwards,
) noexcept nogil:
    """Let water drain for one pass, down to the ground or to `rise` above a neighbour's level."""
    cdef Py_ssize_t a, b, c, i, axis, line
    cdef double level
    cdef int has_moved = False
    wrap(&job.equations.halo, water)
    for a in range(job.shape[0]):
        for b in range(job.shape[1]):
            line = line_of(job, a, b, backwards)
            for c in range(job.shape[2]):
                i = line + (job.shape[2] - 1 - c if backwards & 1 else c)
                if rise[i] > 0:
                    level = INFINITY
                    for axis in range(3):
                        if i >= job.stride[axis]:
                            level = min(level, water[i - job.stride[axis]])
                        if i + job.stride[axis] < job.size:
                            level = min(level, water[i + job.stride[axis]])
                    level = max(ground[i], level + rise[i])
                    if level < water[i]:
                        water[i], has_moved = level, 1
    return has_moved
