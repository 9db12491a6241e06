# The ghost neighbours of nodes with cut arms. discrete/cut.py says what they are.

ctypedef void (*ResidualKernel)(const void*, const double*, double*) noexcept nogil

# Mirrors `_Patch` in discrete/cut.py. Arrays of arms are [direction, forward or back, node].
cdef public struct Patch:
    Py_ssize_t nodes
    Py_ssize_t directions
    const Py_ssize_t* place
    const Py_ssize_t* neighbour     # -1 where the arm is cut
    const double* g                 # at the end of a cut arm
    const double* own
    const double* other
    const double* scale
    double* centre                  # the middle row; a direction's ghosts are that many rows away
    double* out
    void* residual
    const void* block


cdef public void fill_ghosts(const Patch* patch, const double* u) noexcept nogil:
    cdef Py_ssize_t e, i, ahead, behind, nodes = patch.nodes
    cdef double centre, forward, backward
    for i in range(nodes):
        patch.centre[i] = u[patch.place[i]]
    for e in range(patch.directions):
        for i in range(nodes):
            centre, ahead, behind = patch.centre[i], 2 * e * nodes + i, (2 * e + 1) * nodes + i
            forward = centre - (patch.g[ahead] if patch.neighbour[ahead] < 0 else u[patch.neighbour[ahead]])
            backward = centre - (patch.g[behind] if patch.neighbour[behind] < 0 else u[patch.neighbour[behind]])
            patch.centre[i + (e + 1) * nodes] = centre - (patch.own[ahead] * forward + patch.other[ahead] * backward)
            patch.centre[i - (e + 1) * nodes] = centre - (patch.own[behind] * backward + patch.other[behind] * forward)


cdef public void cut_step(
    const Patch* patch, const double* u, double* out, double kept, double factor,
) noexcept nogil:
    """out = kept u + factor G_h(u), at the patch's nodes."""
    cdef Py_ssize_t i
    fill_ghosts(patch, u)
    (<ResidualKernel> patch.residual)(patch.block, patch.centre, patch.out)
    for i in range(patch.nodes):
        out[patch.place[i]] = kept * patch.centre[i] + factor * patch.scale[i] * patch.out[i]


cdef public void march_with_cuts(
    int threads, void* kernel, const void* block, Py_ssize_t slabs, const Py_ssize_t* first_run,
    double* u, double* spare, double rho, Py_ssize_t steps, const Patch* patch,
) noexcept nogil:
    """As `march`, but a step at a time, since the patch belongs to no one tile."""
    cdef Py_ssize_t t
    for t in range(steps):
        march(threads, kernel, block, slabs, first_run, u, spare, rho, 1, 1)
        cut_step(patch, u, spare, 1, -rho)
        u, spare = spare, u
