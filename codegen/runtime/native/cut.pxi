# The ghost neighbours of nodes with cut or mirrored arms. discrete/cut.py says what they are.

# Arrays of arms are [direction, forward or back, node].
# An arm's end has the value keep u[neighbour] - sink u[node] + g,
# and for each of its links, pull (u[link] - u[node]).
cdef public struct Patch:
    Py_ssize_t nodes
    Py_ssize_t directions
    const Py_ssize_t* place
    const Py_ssize_t* neighbour
    const Py_ssize_t* plane         # of the matrix, that leads to the neighbour
    const double* keep
    const double* sink
    const double* g
    const double* own
    const double* other
    const double* scale             # of each node's equation
    const double* share             # of its cell that is in the box, which weighs its row
    double* centre                  # the middle row; a direction's ghosts are that many rows away
    double* out
    float* by_ghost
    double* sums                    # two work arrays
    const unsigned char* is_plain   # [direction, node]: whether both arms are whole
    const Py_ssize_t* first_link    # of each arm, and one past the last
    const Py_ssize_t* link
    const Py_ssize_t* link_plane
    const double* pull
    const Block* block

# G_h on a whole grid.
cdef public struct Equations:
    void* residual
    void* jacobian
    const Block* block
    const Patch* patch              # or NULL
    Halo halo
    float* planes
    Py_ssize_t plane_count
    Py_ssize_t stride


cdef inline double fall(const Patch* patch, Py_ssize_t arm, double centre, const double* u) noexcept nogil:
    cdef double total = (centre - patch.keep[arm] * u[patch.neighbour[arm]]) + (patch.sink[arm] * centre - patch.g[arm])
    cdef Py_ssize_t n
    for n in range(patch.first_link[arm], patch.first_link[arm + 1]):
        total += patch.pull[n] * (centre - u[patch.link[n]])
    return total


# What the loops over a patch's nodes work on.
cdef struct OnPatch:
    const Patch* patch
    const Equations* equations
    double* values


cdef void fill_some_ghosts(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef Patch patch = (<const OnPatch*> given).patch[0]
    cdef const double* u = (<const OnPatch*> given).values
    cdef Py_ssize_t e, i, ahead, behind, nodes = patch.nodes
    cdef double centre, forward, backward
    for i in range(first, last):
        patch.centre[i] = u[patch.place[i]]
    for e in range(patch.directions):
        for i in range(first, last):
            centre, ahead, behind = patch.centre[i], 2 * e * nodes + i, (2 * e + 1) * nodes + i
            if patch.is_plain[e * nodes + i]:
                patch.centre[i + (e + 1) * nodes] = u[patch.neighbour[ahead]]
                patch.centre[i - (e + 1) * nodes] = u[patch.neighbour[behind]]
                continue
            forward, backward = fall(&patch, ahead, centre, u), fall(&patch, behind, centre, u)
            patch.centre[i + (e + 1) * nodes] = centre - (patch.own[ahead] * forward + patch.other[ahead] * backward)
            patch.centre[i - (e + 1) * nodes] = centre - (patch.own[behind] * backward + patch.other[behind] * forward)


cdef public void fill_ghosts(const Patch* patch, const double* u) noexcept nogil:
    cdef OnPatch job = OnPatch(patch, NULL, <double*> u)
    share_out(patch.block.threads, patch.nodes, fill_some_ghosts, &job)


cdef void cut_step(
    const Equations* equations, const double* u, double* out, double kept, double factor,
) noexcept nogil:
    """out = kept u + factor G_h(u), at the patch's nodes."""
    cdef Py_ssize_t i
    cdef const Patch* patch = equations.patch
    fill_ghosts(patch, u)
    call_kernel(equations.residual, patch.block, patch.centre, patch.out, 0, NULL)
    for i in range(patch.nodes):
        out[patch.place[i]] = kept * patch.centre[i] + factor * patch.scale[i] * patch.out[i]


cdef void fill_some_rows(const void* given, Index first, Index last, int thread) noexcept nogil:
    """By the chain rule through the ghosts, and scaled as the other rows are."""
    cdef const OnPatch* job = <const OnPatch*> given
    cdef Patch patch = job.patch[0]
    cdef Py_ssize_t i, k, n, arm, back, nodes = patch.nodes, stride = job.equations.stride
    cdef double by_arm
    cdef float* planes = job.equations.planes
    cdef const float* by_ghost = patch.by_ghost + nodes
    cdef double* size = patch.sums
    cdef double* row_sum = patch.sums + nodes
    for i in range(first, last):
        row_sum[i], size[i] = patch.by_ghost[i], fabs(patch.by_ghost[i])
    for k in range(2 * patch.directions):
        for i in range(first, last):
            arm, back = k * nodes + i, (k ^ 1) * nodes + i
            if by_ghost[arm] != 0 or by_ghost[back] != 0:
                by_arm = by_ghost[arm] * patch.own[arm] + by_ghost[back] * patch.other[back]
                size[i] += fabs(by_arm) * (1 + patch.sink[arm])
                row_sum[i] += by_arm * (1 - patch.keep[arm] + patch.sink[arm])
                for n in range(patch.first_link[arm], patch.first_link[arm + 1]):
                    size[i] += fabs(by_arm) * patch.pull[n]
    for i in range(first, last):
        size[i] = (size[i] + 1e-300) / patch.share[i]
        planes[patch.place[i]] = <float> (row_sum[i] / size[i])
        job.values[patch.place[i]] = patch.out[i] / size[i]
    for k in range(1, job.equations.plane_count):
        for i in range(first, last):
            planes[k * stride + patch.place[i]] = 0
    for k in range(2 * patch.directions):
        for i in range(first, last):
            arm, back = k * nodes + i, (k ^ 1) * nodes + i
            if by_ghost[arm] != 0 or by_ghost[back] != 0:
                by_arm = by_ghost[arm] * patch.own[arm] + by_ghost[back] * patch.other[back]
                planes[patch.plane[arm] * stride + patch.place[i]] += <float> (by_arm * patch.keep[arm] / size[i])
                for n in range(patch.first_link[arm], patch.first_link[arm + 1]):
                    planes[patch.link_plane[n] * stride + patch.place[i]] += <float> (by_arm * patch.pull[n] / size[i])


cdef void cut_rows(const Equations* equations, const double* u, double* right) noexcept nogil:
    cdef const Patch* patch = equations.patch
    cdef OnPatch job = OnPatch(patch, equations, right)
    cdef Py_ssize_t i
    fill_ghosts(patch, u)
    for i in range(patch.nodes):
        patch.out[i] = right[patch.place[i]] / patch.scale[i]
    call_kernel(equations.jacobian, patch.block, patch.centre, patch.out, patch.nodes, patch.by_ghost)
    share_out(patch.block.threads, patch.nodes, fill_some_rows, &job)


cdef public void find_residual(const Equations* equations, double* u, double* out) noexcept nogil:
    wrap(&equations.halo, u)
    call_kernel(equations.residual, equations.block, u, out, 0, NULL)
    if equations.patch != NULL:
        cut_step(equations, u, out, 0, 1)


cdef public void linearise(const Equations* equations, double* u, double* right) noexcept nogil:
    wrap(&equations.halo, u)
    call_kernel(equations.jacobian, equations.block, u, right, equations.stride, equations.planes)
    if equations.patch != NULL:
        cut_rows(equations, u, right)


cdef public void solve_lone_rows(const Equations* equations, Py_ssize_t size, const double* right, double* x) noexcept nogil:
    """An obstacle's row has one entry. What multigrid leaves there would lift u off it."""
    cdef const Patch* patch = equations.patch
    cdef Py_ssize_t i, n
    for i in range(size):
        x[i] = right[i] if equations.planes[i] == 1 else x[i]
    for n in range(patch.nodes if patch != NULL else 0):
        i = patch.place[n]
        if equations.planes[i] == <float> patch.share[n]:
            x[i] = right[i] / patch.share[n]


cdef public void march_with_cuts(
    int threads, void* kernel, const void* block, Py_ssize_t slabs, const Py_ssize_t* first_run,
    double* u, double* spare, double rho, Py_ssize_t steps, const Equations* equations,
) noexcept nogil:
    """As `march`, but a step at a time, since the patch and the halo belong to no one tile."""
    cdef Py_ssize_t t
    for t in range(steps):
        wrap(&equations.halo, u)
        march(threads, kernel, block, slabs, first_run, u, spare, rho, 1, 1)
        if equations.patch != NULL:
            cut_step(equations, u, spare, 1, -rho)
        u, spare = spare, u
