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
    double rounding             # a move that is not worth making


cdef double residual_at(const Relaxation* job, double* u, Py_ssize_t i, double value) noexcept nogil:
    """`side` times G_h at one node, which is given that value."""
    cdef const Patch* patch = job.equations.patch
    cdef OnPatch ghosts = OnPatch(patch, NULL, u)
    cdef Py_ssize_t n = job.in_patch[i]
    cdef Block block = job.equations.block[0] if n < 0 else patch.block[0]
    cdef Py_ssize_t[2] run
    run[0] = i if n < 0 else n
    run[1], block.runs, block.run, u[i] = run[0] + 1, 1, run, value
    if n < 0:
        (<ResidualKernel> job.equations.residual)(&block, u, job.out)
        return job.side * job.out[i]
    fill_some_ghosts(&ghosts, n, n + 1, 0)
    (<ResidualKernel> job.equations.residual)(&block, patch.centre, patch.out)
    return job.side * patch.scale[n] * patch.out[n]


cdef double solve_node(const Relaxation* job, double* u, Py_ssize_t i) noexcept nogil:
    """Move a node to its root, by secants until that is passed and then by the Illinois method.

    Returns how far. The root is at a distance between `near` and `far`.
    """
    cdef double start = u[i], near = 0, far = INFINITY, move, value, at_far = 0, gain
    cdef double at_near = residual_at(job, u, i, start)
    cdef int last = 0
    move = at_near / job.slope
    if not move > job.rounding + 4e-16 * fabs(start):
        return 0
    for _ in range(60):
        value = residual_at(job, u, i, start - job.side * move)
        if fabs(value) <= job.slope * (job.rounding + 4e-16 * fabs(u[i])) / 4:
            return move
        if value > 0:
            gain = value / (at_near - value) if at_near > value else 16
            at_far /= 1 + (last > 0)
            near, at_near, move, last = move, value, move + min(gain, 1e6) * (move - near), 1
        else:
            at_near /= 1 + (last < 0)
            far, at_far, last = move, value, -1
        if far < INFINITY:
            if far - near <= 4e-16 * (fabs(start) + far):
                break
            move = near + (far - near) * (at_near / (at_near - at_far) if at_far > -INFINITY else 0.5)
    near *= far < INFINITY  # or the equation has no root on this side
    u[i] = start - job.side * near
    return near


cdef public double gauss_seidel(const Relaxation* job, double* u, int backwards) noexcept nogil:
    """One pass, backwards along the axes whose bits are set. Returns the longest move."""
    cdef Py_ssize_t a, b, c, i, e, line, beside
    cdef const Block* block = job.equations.block
    cdef double move, longest = 0
    wrap(&job.equations.halo, u)
    for a in range(job.shape[0]):
        for b in range(job.shape[1]):
            line = job.start + job.stride[0] * (job.shape[0] - 1 - a if backwards & 4 else a)
            line += job.stride[1] * (job.shape[1] - 1 - b if backwards & 2 else b)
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
