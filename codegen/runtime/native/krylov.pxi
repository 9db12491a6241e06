# The generalised conjugate residual method, preconditioned by multigrid.
#
# It minimises the residual as flexible GMRES does. The vectors are single precision and only their
# sum is double: the rounding of one vector shows in the residual, and the next one corrects it.

cdef enum:
    RESTART = 8         # vectors. Most solves need three cycles or so, and each vector is a grid.
    MOST_RESTARTS = 25  # 200 cycles, after which a sparse solver is cheaper

cdef enum Progress:
    GOING
    FINISHED
    WANTS_FACTORS

cdef public struct Krylov:
    int threads
    int depth                   # how many levels
    int is_factored
    Py_ssize_t size
    Py_ssize_t stride           # from one vector to the next
    Level* levels
    float* vectors              # the residual, then the directions, then their images
    Downwind downwind           # empty, unless such a pass takes the place of the V-cycle
    double too_slow             # the share of the residual that a cycle may leave without factors
    double dominance            # the share of its diagonal that each row must sum to, for smoothing alone
    int only_smooths            # with this matrix
    Py_ssize_t cycles
    # The solve in hand. Residuals are squared.
    double* x
    double unit
    double start
    double goal
    double squares
    double at_restart
    int count
    int restarts
    double[RESTART] length
    double[RESTART] weight
    double[RESTART * RESTART] overlap


cdef inline double inner(const Krylov* job, const float* x, const float* y) noexcept nogil:
    return summed(&job.levels.halo, dot(job.threads, job.size, x, y))


cdef public void begin_solve(Krylov* job, const double* b, double largest, double* x, double reduction) noexcept nogil:
    narrow(job.threads, job.size, job.vectors, 1 / largest, b)
    job.x, job.unit, job.count, job.restarts = x, largest, 0, 0
    job.start = job.squares = job.at_restart = inner(job, job.vectors, job.vectors)
    job.goal = job.start * reduction * reduction


cdef double project_out(const Krylov* job, float* vector, const float* other, double length) noexcept nogil:
    cdef double factor = inner(job, vector, other) / length
    subtract(job.threads, job.size, vector, factor, other)
    return factor


cdef void gather(Krylov* job) noexcept nogil:
    """Add the directions to x. Only the images were orthogonalised, so carry that over first."""
    cdef int last, k
    for last in range(job.count - 1, -1, -1):
        for k in range(last):
            job.weight[k] -= job.overlap[last * RESTART + k] * job.weight[last]
        job.weight[last] *= job.unit
    accumulate(job.threads, job.size, job.x, job.restarts == 0, job.count, job.weight, job.vectors + job.stride, job.stride)
    job.count = 0
    job.restarts += 1


cdef public int go_on_solving(Krylov* job, Py_ssize_t cycles) noexcept nogil:
    """Take at most that many cycles."""
    cdef Py_ssize_t cycle_
    cdef int k, n
    cdef double before
    cdef float* images = job.vectors + (1 + RESTART) * job.stride
    cdef float* image
    for cycle_ in range(cycles):
        n, before = job.count, job.squares
        image = images + n * job.stride
        job.levels.b, job.levels.x = job.vectors, job.vectors + (1 + n) * job.stride
        if job.only_smooths:
            smooth_twice(job.levels, image)
        elif job.downwind.stack == NULL:
            cycle(job.levels, job.depth, job.is_factored, image)
        else:
            pass_downwind(job.levels, &job.downwind)
            sweep(job.levels, APPLY, job.levels.x, image)
        job.cycles += 1
        for k in range(n):
            job.overlap[n * RESTART + k] = project_out(job, image, images + k * job.stride, job.length[k])
        job.length[n] = inner(job, image, image)
        if not 0 < job.length[n] < INFINITY:
            job.squares = INFINITY
            return FINISHED
        job.weight[n] = project_out(job, job.vectors, image, job.length[n])
        job.squares = max(0.0, before - job.weight[n] * job.weight[n] * job.length[n])  # Pythagoras saves a pass
        job.count += 1
        if job.only_smooths and job.squares > job.goal:
            if job.count == RESTART:  # too slow, and later matrices will be like this one
                gather(job)
                job.dominance = INFINITY
                take_in_matrix(job, True)
            continue
        if job.squares <= job.goal or job.count == RESTART:
            gather(job)
            # A restart must take a fifth off the residual.
            if job.squares <= job.goal or job.restarts == MOST_RESTARTS or not job.squares < 0.64 * job.at_restart:
                return FINISHED
            job.at_restart = job.squares
        if not job.is_factored and n > 1 and job.squares > max(before * job.too_slow ** 2, 16 * job.goal):
            return WANTS_FACTORS
    return GOING


cdef public void take_in_matrix(Krylov* job, bint coarse_too) noexcept nogil:
    """A matrix with much weight on its diagonal, as in a short step in time, needs no coarse grids."""
    cdef int count = job.depth if coarse_too or job.only_smooths else 1
    set_up(job.levels, 0, 1)
    job.only_smooths = not job.is_factored and is_dominant(job.levels, job.dominance)
    if not job.only_smooths:
        set_up(job.levels, 1, count)
    job.downwind.ordered = 0
    if job.is_factored:
        factorise(job.levels, count)
