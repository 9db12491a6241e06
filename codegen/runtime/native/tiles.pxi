# Several sweeps in one pass over memory: each visits a slab of the grid while it is in cache.
#
# The grid is cut into slabs so thick that a stencil reaches only the next one. Each thread
# takes a band of slabs through all the sweeps as a wavefront, one slab narrower at each end with
# every sweep. Then the wedges left between the bands are filled in. A sweep may overwrite what the
# one before it read. Every node gets the values that plain sweeps would give it, so neither tiles
# nor threads change the result.

ctypedef void (*SlabSweep)(const void* job, Py_ssize_t sweep, Py_ssize_t first, Py_ssize_t last, int thread) noexcept nogil

cdef struct Tiles:
    SlabSweep sweep
    const void* job
    Py_ssize_t slabs
    Py_ssize_t bands
    Py_ssize_t depth
    bint has_neighbours     # other blocks at both ends, whose wedges are left to the caller


cdef void sweep_bands(const void* given, Index first_band, Index last_band, int thread) noexcept nogil:
    cdef const Tiles* tiles = <const Tiles*> given
    cdef Py_ssize_t band, first, last, front, t, slab
    cdef bint before, after
    for band in range(first_band, last_band):
        before, after = band > 0 or tiles.has_neighbours, band < tiles.bands - 1 or tiles.has_neighbours
        first, last = tiles.slabs * band // tiles.bands, tiles.slabs * (band + 1) // tiles.bands
        for front in range(first, last + tiles.depth):
            for t in range(tiles.depth):
                slab = front - t
                if first + t * before <= slab < last - t * after:
                    tiles.sweep(tiles.job, t, slab, slab + 1, thread)


cdef void fill_wedges(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const Tiles* tiles = <const Tiles*> given
    cdef Py_ssize_t wedge, t, cut
    for wedge in range(first, last):
        cut = tiles.slabs * (wedge + 1) // tiles.bands
        for t in range(1, tiles.depth):
            tiles.sweep(tiles.job, t, cut - t, cut + t, thread)


cdef void sweep_in_tiles(
    int threads, Py_ssize_t slabs, Py_ssize_t depth, SlabSweep sweep, const void* job, bint has_neighbours,
) noexcept nogil:
    """With a few bands for each thread, one that starts late holds nobody up."""
    cdef Py_ssize_t bands = max(1, min(slabs // (2 * depth), max(threads, min(4 * threads, slabs // (16 * depth)))))
    cdef Tiles tiles = Tiles(sweep, job, slabs, bands if threads > 1 else 1, depth, has_neighbours)
    share_out(threads, tiles.bands, sweep_bands, &tiles)
    share_out(threads, tiles.bands - 1, fill_wedges, &tiles)
