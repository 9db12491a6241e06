# Implicit steps in time: BDF2 or Euler, with their lengths chosen by an estimate of their error.
#
# Time here is that since the last date. Python calls `advance` for many steps at once or, where it has to
# change the data or solve the step itself, `propose`, `solve_step` and `conclude` in turn.

cdef enum Outcome:
    DONE
    UNSOLVED
    NEEDS_FACTORS
    TOO_SHORT

cdef enum:
    TERMS = 17                  # of a series: enough for a wave and a half, to ten digits
    MOST_ITERATIONS = 24        # of Newton. From so good a start, more mean that the step is too long.

# Data as Chebyshev series in time. evolution/window.py fits them.
cdef public struct Window:
    double start
    double stop
    Py_ssize_t count
    Py_ssize_t nodes            # the first entries, which are g at these places of the new state
    const double* terms         # [term, entry]
    double* sums
    const Py_ssize_t* place
    double** target             # of each of the other entries

cdef public struct Stepper:
    const Equations* equations
    Krylov* krylov              # NULL in 1D
    const Window* window        # or NULL, if `advance` need not change the data
    Stepper* shadow             # the first of a chain, or NULL: see evolution/shadows.py
    int threads
    int order
    int is_linear               # with a Jacobian that only the step's length changes
    int known                   # how many earlier states there are, up to 3
    Py_ssize_t size
    Py_ssize_t first            # the nodes of a line in 1D, without a periodic repeat
    Py_ssize_t last
    Py_ssize_t unknowns
    const unsigned char* unknown
    double* u[4]                # the new state, and the three before it
    double* guess
    double* residual
    double* step
    double* scales              # of the Jacobian's rows
    double* work                # four arrays, in 1D: see factor_ring
    double* past                # the kernels' inputs
    double* past_of_patch
    double* rate
    double* stiffness
    double diagonal             # the stiffness without the rate
    double now
    double end
    double dt[3]                # the step in hand, and the two before it
    double fixed                # the length of every step, or 0
    double longest
    double growth               # of a step that no error controls, over the last one
    double widest               # the longest step that shows the window's data
    double shortest             # under which a step is kept, whatever its error
    double tolerance            # of a step's mean error, beside the height
    double solver_tolerance
    double residual_tolerance   # which replaces it, unless it is 0
    double height               # u's range, or a share of the greatest so far
    double low
    double high
    double linearised_at        # the rate, or 0
    double largest_residual
    double share_left           # of the residual, by the last of Newton's steps
    Py_ssize_t steps
    Py_ssize_t iterations


cdef inline bint is_second_order(const Stepper* job) noexcept nogil:
    return job.order == 2 and job.known == 3


cdef inline void norms_of(const Stepper* job, double* x, double* result) noexcept nogil:
    measure_block(&job.equations.halo, job.threads, job.size, x, result)
    over_blocks(&job.equations.halo, result, 1, 1)


cdef public void propose(Stepper* job) noexcept nogil:
    """Fix the step's length, and extrapolate."""
    cdef double left = job.end - job.now
    if job.dt[0] > left * (1 - 1e-9):
        job.dt[0] = left
    elif job.dt[0] > left / 2 and job.dt[0] != job.fixed:
        job.dt[0] = left / 2
    extrapolate(job)


cdef void extrapolate(Stepper* job) noexcept nogil:
    """Fix the step's formula, and find a first iterate."""
    cdef Py_ssize_t i
    cdef double dt = job.dt[0], ratio = 0, lean, change, by_slope, by_bend = 0, back = 0
    cdef const double* latest = job.u[1]
    cdef const double* before = job.u[2]
    cdef const double* older = job.u[3]
    cdef double* new = job.u[0]
    by_slope = dt / job.dt[1] if job.known > 1 else 0
    if is_second_order(job):
        ratio, back = by_slope, job.dt[1] / job.dt[2]
        by_bend = by_slope * (dt + job.dt[1]) / (job.dt[1] + job.dt[2])
    lean = ratio * ratio / (1 + 2 * ratio)
    job.rate[0] = (1 + 2 * ratio) / ((1 + ratio) * dt)
    job.stiffness[0] = job.diagonal + job.rate[0]
    for i in range(job.size):
        change = (latest[i] - before[i]) * job.unknown[i]
        job.past[i] = latest[i] + lean * change
        new[i] = latest[i] + by_slope * change + by_bend * (change - back * (before[i] - older[i]) * job.unknown[i])
        job.guess[i] = new[i]
    if job.equations.patch != NULL:
        for i in range(job.equations.patch.nodes):
            job.past_of_patch[i] = job.past[job.equations.patch.place[i]]


cdef void factor_ring(const Stepper* job) noexcept nogil:
    """Thomas's algorithm, on a line that may close. Its last node, the top, is eliminated apart.

    It leaves each row's inverse pivot, its weights on the nodes behind and ahead, and on the top.
    """
    cdef Py_ssize_t i, top = job.last - 1
    cdef const float* own = job.equations.planes
    cdef const float* ahead = own + job.equations.stride
    cdef const float* behind = ahead + job.equations.stride
    cdef double* inverse = job.work
    cdef double* backward = job.work + job.size
    cdef double* onward = job.work + 2 * job.size
    cdef double* by_top = job.work + 3 * job.size
    cdef double ratio = 0, closes = job.equations.halo.count > 0, link = closes
    for i in range(job.first, top):
        inverse[i] = job.unknown[i] / (<double> own[i] + ahead[i] + behind[i] + (1 - job.unknown[i]) - behind[i] * ratio)
        onward[i] = ratio = ahead[i] * inverse[i]
        backward[i] = behind[i] * inverse[i]
        link *= backward[i]
        by_top[i] = link = link if link > 1e-100 else 0
    link = 1
    for i in range(top - 1, job.first - 1, -1):
        link = by_top[i] + onward[i] * link
        by_top[i] = link = link if link > 1e-100 else 0
    ratio = <double> own[top] + behind[top] * (1 - by_top[top - 1]) + ahead[top] * (1 - closes * by_top[job.first])
    inverse[top] = 1 / ratio if job.unknown[top] else 0
    backward[top], onward[top] = behind[top] * inverse[top], closes * ahead[top] * inverse[top]


cdef void solve_ring(const Stepper* job, const double* right) noexcept nogil:
    """With those factors, into `step`."""
    cdef Py_ssize_t i, top = job.last - 1
    cdef const double* inverse = job.work
    cdef const double* backward = job.work + job.size
    cdef const double* onward = job.work + 2 * job.size
    cdef const double* by_top = job.work + 3 * job.size
    cdef double* x = job.step
    cdef double value = 0
    for i in range(job.first, top):
        x[i] = value = backward[i] * value + right[i] * inverse[i]
    value = 0
    for i in range(top - 1, job.first - 1, -1):
        x[i] = value = x[i] + onward[i] * value
    x[top] = value = right[top] * inverse[top] + backward[top] * x[top - 1] + onward[top] * x[job.first]
    for i in range(job.first, top):
        x[i] += by_top[i] * value


cdef void update_matrix(Stepper* job, bint coarse_too) noexcept nogil:
    """The matrix is kept while it is the same."""
    cdef Py_ssize_t i
    cdef double rate = job.rate[0]
    if not (job.is_linear and fabs(rate - job.linearised_at) < 1e-9 * rate):
        for i in range(job.size):
            job.scales[i] = job.unknown[i]
        linearise(job.equations, job.u[0], job.scales)
        if job.krylov != NULL:
            take_in_matrix(job.krylov, coarse_too)
        else:
            factor_ring(job)
        job.linearised_at = rate


cdef int find_step(Stepper* job, double* right) noexcept nogil:
    """One linear solve, into `step`. The right side is spoilt."""
    cdef Py_ssize_t i
    cdef double[2] norms
    for i in range(job.size):
        right[i] *= job.scales[i]
    if job.krylov == NULL:
        solve_ring(job, right)
        return DONE
    norms_of(job, right, norms)
    if not 1e-300 < norms[0] < INFINITY:
        return UNSOLVED
    begin_solve(job.krylov, right, norms[0], job.step, 0.05)
    if go_on_solving(job.krylov, 3 * RESTART) == WANTS_FACTORS:
        return NEEDS_FACTORS
    if not job.is_linear:
        solve_lone_rows(job.equations, job.size, right, job.step)
    return DONE if job.krylov.squares <= job.krylov.goal else UNSOLVED


cdef inline void measure_residual(Stepper* job, double* norms) noexcept nogil:
    find_residual(job.equations, job.u[0], job.residual)
    norms_of(job, job.residual, norms)
    job.largest_residual, norms[1] = norms[0], sqrt(norms[1])


cdef public int solve_step(Stepper* job) noexcept nogil:
    """Newton's method, by the rules of newton.pxi. Errors are root mean squares, as a step's own is."""
    cdef int iteration, outcome
    cdef double[2] norms, step
    cdef double before, fraction, shorter, length, last_length = INFINITY, error = INFINITY
    cdef double rounding = 1e-15 * max(-job.low, job.high)
    cdef double enough = max(job.residual_tolerance, 1e-280 + rounding * job.rate[0])
    cdef double allowed = -1 if job.residual_tolerance else max(job.solver_tolerance * job.height, 16 * rounding)
    measure_residual(job, norms)
    job.share_left = 1
    for iteration in range(MOST_ITERATIONS):
        if not norms[0] < INFINITY:
            return UNSOLVED
        if is_solved(norms[0], error, enough, allowed, INFINITY):
            return DONE
        update_matrix(job, iteration == 0)
        outcome = find_step(job, job.residual)
        if outcome != DONE:
            return outcome
        job.iterations += 1
        norms_of(job, job.step, step)
        length, before, fraction, shorter = sqrt(step[1] / job.unknowns), norms[1], 0, 1
        while shorter != fraction:
            displace(job.threads, job.size, job.u[0], job.u[0], fraction - shorter, job.step)
            measure_residual(job, norms)
            fraction = shorter
            if not fraction:
                return DONE if is_solved(norms[0], 2 * length, enough, allowed, INFINITY) else UNSOLVED
            shorter = armijo(fraction, before, norms[1], norms[0], rounding * job.stiffness[0])
        job.share_left = norms[1] / before
        error = error_left(length, last_length, job.share_left) if fraction == 1 else INFINITY
        last_length = fraction * length
    return UNSOLVED


cdef public int shorten(Stepper* job, double factor) noexcept nogil:
    job.dt[0] *= factor
    return DONE if job.dt[0] > 1e-14 * max(job.now, 1e-16 * job.end) else TOO_SHORT


cdef void keep_step(Stepper* job, double now) noexcept nogil:
    job.now = now
    job.u[0], job.u[1], job.u[2], job.u[3] = job.u[3], job.u[0], job.u[1], job.u[2]
    job.dt[1], job.dt[2] = job.dt[0], job.dt[1]
    job.known = min(job.known + 1, 3)
    job.steps += 1
    if job.shadow != NULL:
        keep_step(job.shadow, job.shadow.end * (now / job.end))


cdef public int conclude(Stepper* job) noexcept nogil:
    """Keep the step, or shorten it, by its distance from the extrapolation."""
    cdef Py_ssize_t i
    cdef double[2] distance, extremes
    cdef double dt = job.dt[0], factor = 1, low = INFINITY, high = -INFINITY
    cdef double* new = job.u[0]
    cdef bint is_second = is_second_order(job)
    for i in range(job.size):
        job.step[i] = (new[i] - job.guess[i]) * job.unknown[i]
    for i in range(job.steps % 4, job.size, 4):  # the same nodes of each line, however the grid is cut
        if job.unknown[i]:
            low, high = min(low, new[i]), max(high, new[i])
    extremes[0], extremes[1] = -low, high
    over_blocks(&job.equations.halo, extremes, 2, 0)
    low, high = -extremes[0], extremes[1]
    if not job.fixed and job.known > 1:
        norms_of(job, job.step, distance)
        span = dt + job.dt[1] + is_second * job.dt[2]
        error = sqrt(distance[1] / job.unknowns) / (1 + job.rate[0] * span)
        # What needs such short early steps is a thin layer, and its errors fade with it.
        early = pow(max(1.0, job.end / (10 * (job.now + dt))), 0.75)
        allowed = early * job.tolerance * max(job.height, high - low) + 1e-14 * max(-job.low, job.high) + 1e-280
        factor = max(0.2, min(2.0, 0.9 * pow(allowed / (error + 1e-300), 1 / (2.0 + is_second))))
        if not is_second and job.order == 2:  # the two first steps only start the formula
            factor = 1
        elif dt <= job.shortest:
            factor = max(factor, min(job.growth, job.shortest / dt))
        elif not error < 4 * allowed:
            return shorten(job, factor)
        elif job.is_linear and 0.85 < factor < 1.25:  # for the sake of the matrix
            factor = 1
    job.low, job.high = min(job.low, low), max(job.high, high)
    job.height = max(high - low, (job.high - job.low) / 50)
    keep_step(job, job.end if dt == job.end - job.now else job.now + dt)
    if job.fixed:
        # Two half steps start BDF2.
        factor = job.growth if is_second or job.order == 1 else job.known - 1
        job.dt[0] = min(job.fixed, factor * dt)
        return DONE
    job.dt[0] = min(dt, job.longest / factor)
    return shorten(job, factor)


cdef void take_data(const Window* window, double time, double* u) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double x = 2 * (time - window.start) / (window.stop - window.start) - 1
    cdef double polynomial = 1, before = x
    for i in range(window.count):
        window.sums[i] = 0
    for k in range(TERMS):
        for i in range(window.count):
            window.sums[i] += polynomial * window.terms[k * window.count + i]
        polynomial, before = 2 * x * polynomial - before, polynomial
    for i in range(window.nodes):
        u[window.place[i]] = window.sums[i]
    for i in range(window.nodes, window.count):
        window.target[i - window.nodes][0] = window.sums[i]


cdef public int advance(Stepper* job, double until, Py_ssize_t most) noexcept nogil:
    """Take at most that many steps, until that time is reached. An unsolved step stays proposed."""
    cdef Py_ssize_t attempt
    cdef int outcome = DONE, failures = 0
    for attempt in range(most):
        if job.now >= until or outcome != DONE:
            break
        if job.window != NULL:
            job.dt[0] = min(job.dt[0], job.widest)
            if min(job.now + job.dt[0], job.end) > job.window.stop:
                break
        propose(job)
        if job.window != NULL:
            take_data(job.window, job.now + job.dt[0], job.u[0])
        outcome = solve_step(job)
        if outcome == DONE:
            outcome = lead_shadows(job)
        if outcome == DONE:
            outcome = conclude(job)
        elif outcome == UNSOLVED and not job.fixed and failures < 2:
            failures += 1
            outcome = shorten(job, 0.25)
    return outcome
