# Euler steps in time tiles: several steps pass over a slab of the grid while it is in cache.
#
# The grid is cut into slabs so thick that a stencil reaches only the next one. Each thread
# takes a band of slabs through `depth` steps as a wavefront, one slab narrower at each end with
# every step. Then the wedges left between the bands are filled in. Every node gets the values
# that plain sweeps would give it, so neither tiles nor threads change the result.

ctypedef void (*EulerKernel)(const void*, const double*, double*, double, Py_ssize_t, Py_ssize_t) noexcept nogil

cdef struct March:
    EulerKernel kernel
    const void* block
    const Py_ssize_t* first_run     # of each slab, and one past the last
    double* u[2]                    # step t reads u[t % 2] and writes the other
    double rho
    Py_ssize_t slabs
    Py_ssize_t bands
    Py_ssize_t done                 # steps
    Py_ssize_t depth


cdef inline void step_slabs(const March* job, Py_ssize_t step, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    job.kernel(
        job.block, job.u[step % 2], job.u[1 - step % 2], job.rho, job.first_run[first], job.first_run[last]
    )


cdef void step_bands(const void* given, Index first_band, Index last_band, int thread) noexcept nogil:
    cdef const March* job = <const March*> given
    cdef Py_ssize_t band, first, last, front, t, slab
    for band in range(first_band, last_band):
        first, last = job.slabs * band // job.bands, job.slabs * (band + 1) // job.bands
        for front in range(first, last + job.depth):
            for t in range(job.depth):
                slab = front - t
                if first + t * (band > 0) <= slab < last - t * (band < job.bands - 1):
                    step_slabs(job, job.done + t, slab, slab + 1)


cdef void fill_wedges(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const March* job = <const March*> given
    cdef Py_ssize_t wedge, t, cut
    for wedge in range(first, last):
        cut = job.slabs * (wedge + 1) // job.bands
        for t in range(1, job.depth):
            step_slabs(job, job.done + t, cut - t, cut + t)


cdef public void march(
    int threads, void* kernel, const void* block, Py_ssize_t slabs, const Py_ssize_t* first_run,
    double* u, double* spare, double rho, Py_ssize_t steps, Py_ssize_t tile_depth,
) noexcept nogil:
    """Take `steps` steps from u. The result is in `spare` if their number is odd."""
    cdef March job
    cdef Py_ssize_t t
    job.slabs, job.bands, job.done = slabs, max(1, min(threads, slabs // 2)), 0
    job.kernel, job.block, job.first_run, job.rho = <EulerKernel> kernel, block, first_run, rho
    job.u[0], job.u[1] = u, spare
    if slabs == 1:
        for t in range(steps):
            step_slabs(&job, t, 0, 1)
        return
    while job.done < steps:
        job.depth = min(tile_depth, steps - job.done, slabs // job.bands // 2)
        share_out(job.bands, job.bands, step_bands, &job)
        share_out(job.bands, job.bands - 1, fill_wedges, &job)
        job.done += job.depth
