# The steps of a run's shadows, which carry its derivatives in parameters: see evolution/shadows.py.
#
# Each follows a step that the job has solved, and not yet concluded.


cdef public void predict(const Stepper* job, Stepper* shadow) noexcept nogil:
    """The job's new state, plus an extrapolation of the shadow's distance from it."""
    cdef Py_ssize_t i
    shadow.dt[0] = job.dt[0] * (shadow.end / job.end)
    extrapolate(shadow)
    for i in range(job.size):
        shadow.u[0][i] += (job.u[0][i] - job.guess[i]) * job.unknown[i]


cdef public int correct(Stepper* job, Stepper* shadow) noexcept nogil:
    """Give the shadow the residual that the job has left, by linear solves with the job's Jacobian."""
    cdef Py_ssize_t i
    cdef int iteration, outcome
    cdef bint is_stale
    cdef double[2] step, distance
    cdef double share_left, tolerance = 1e-8 if job.residual_tolerance else max(job.solver_tolerance, 1e-7)
    cdef double rounding = 4e-16 * max(-job.low, job.high)
    cdef double* v = shadow.u[0]
    for iteration in range(MOST_ITERATIONS):
        # The job's matrix is that of an earlier iterate. In 1D its step shows whether it still holds.
        is_stale = iteration == 1 or (job.krylov == NULL and job.share_left > 1e-3)
        if is_stale or fabs(job.linearised_at - job.rate[0]) >= 1e-9 * job.rate[0]:
            update_matrix(job, iteration == 0)
        if iteration == 1:  # from rest, u has only now got a size
            norms_of(job, job.u[0], step)
            rounding = max(rounding, 4e-16 * step[0])
        find_residual(shadow.equations, v, shadow.residual)
        displace(job.threads, job.size, shadow.residual, shadow.residual, -1, job.residual)
        if job.krylov != NULL:  # which cannot scale a right side of 0
            norms_of(job, shadow.residual, step)
            if step[0] < 1e-280:
                return DONE
        outcome = find_step(job, shadow.residual)
        if outcome != DONE:
            return outcome
        if job.krylov == NULL and not job.residual_tolerance:
            displace(job.threads, job.size, v, v, -1, job.step)
            return DONE
        share_left = 1e-3 if job.krylov == NULL else sqrt(job.krylov.squares / job.krylov.start) if job.is_linear else 0.05
        norms_of(job, job.step, step)
        for i in range(job.size):
            v[i] -= job.step[i]
            shadow.step[i] = (v[i] - job.u[0][i]) * job.unknown[i]
        norms_of(job, shadow.step, distance)
        if share_left * sqrt(step[1] / job.unknowns) <= tolerance * distance[0] + rounding:
            return DONE
    return UNSOLVED


cdef int lead_shadows(Stepper* job) noexcept nogil:
    cdef Stepper* shadow = job.shadow
    cdef int outcome = DONE
    while shadow != NULL and outcome == DONE:
        predict(job, shadow)
        if job.window != NULL:
            take_data(shadow.window, shadow.now + shadow.dt[0], shadow.u[0])
        outcome = correct(job, shadow)
        shadow = shadow.shadow
    return outcome
