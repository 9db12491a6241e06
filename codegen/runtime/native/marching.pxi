# Euler's steps, several at a time.

ctypedef void (*EulerKernel)(const void*, const double*, double*, double, Py_ssize_t, Py_ssize_t) noexcept nogil

cdef struct March:
    EulerKernel kernel
    const void* block
    const Py_ssize_t* first_run     # of each slab, and one past the last
    double* u[2]                    # step t reads u[t % 2] and writes the other
    double rho
    Py_ssize_t done


cdef void step_slabs(const void* given, Py_ssize_t step, Py_ssize_t first, Py_ssize_t last, int thread) noexcept nogil:
    cdef const March* job = <const March*> given
    cdef int side = (job.done + step) % 2
    job.kernel(job.block, job.u[side], job.u[1 - side], job.rho, job.first_run[first], job.first_run[last])


cdef public void march(
    int threads, void* kernel, const void* block, Py_ssize_t slabs, const Py_ssize_t* first_run,
    double* u, double* spare, double rho, Py_ssize_t steps, Py_ssize_t tile_depth,
) noexcept nogil:
    """Take `steps` steps from u. The result is in `spare` if their number is odd."""
    cdef March job
    cdef Py_ssize_t depth
    job.kernel, job.block, job.first_run, job.rho = <EulerKernel> kernel, block, first_run, rho
    job.u[0], job.u[1], job.done = u, spare, 0
    while job.done < steps:
        depth = max(1, min(tile_depth, steps - job.done, slabs // (2 * threads)))
        sweep_in_tiles(threads, slabs, depth, step_slabs, &job, False)
        job.done += depth
