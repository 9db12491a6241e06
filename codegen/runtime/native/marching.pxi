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


cdef inline void step_slabs(const March* job, Py_ssize_t step, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    job.kernel(
        job.block, job.u[step % 2], job.u[1 - step % 2], job.rho, job.first_run[first], job.first_run[last]
    )


cdef void step_band(
    const March* job, Py_ssize_t done, Py_ssize_t depth, Py_ssize_t first, Py_ssize_t last,
    bint open_below, bint open_above,
) noexcept nogil:
    cdef Py_ssize_t front, t, slab
    for front in range(first, last + depth):
        for t in range(depth):
            slab = front - t
            if first + t * open_below <= slab < last - t * open_above:
                step_slabs(job, done + t, slab, slab + 1)


cdef public void march(
    int threads, void* kernel, const void* block, Py_ssize_t slabs, const Py_ssize_t* first_run,
    double* u, double* spare, double rho, Py_ssize_t steps, Py_ssize_t tile_depth,
) noexcept nogil:
    """Take `steps` steps from u. The result is in `spare` if their number is odd."""
    cdef March job
    cdef Py_ssize_t band, t, cut, depth, done = 0
    cdef int bands = max(1, min(threads, slabs // 2))
    job.kernel, job.block, job.first_run, job.rho = <EulerKernel> kernel, block, first_run, rho
    job.u[0], job.u[1] = u, spare
    if slabs == 1:
        for t in range(steps):
            step_slabs(&job, t, 0, 1)
        return
    while done < steps:
        depth = min(tile_depth, steps - done, slabs // bands // 2)
        for band in prange(bands, num_threads=bands, schedule="static"):
            step_band(
                &job, done, depth, slabs * band // bands, slabs * (band + 1) // bands,
                band > 0, band < bands - 1,
            )
        for band in prange(1, bands, num_threads=bands, schedule="static"):
            cut = slabs * band // bands
            for t in range(1, depth):
                step_slabs(&job, done + t, cut - t, cut + t)
        done += depth
