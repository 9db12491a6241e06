# The parts of multigrid, with Galerkin coarse operators, for any stencil on any unknowns.
#
# A matrix is a stack of planes a[k], in difference form:
#
#     (A x)[i] = a[0][i] x[i] + sum over k > 0 of a[k][i] (x[i] - x[i + offset[k]])
#
# The row sum a[0] is stored, not found by cancellation, which is why single precision is
# enough on fine grids. Rows and vectors are zero wherever there is no unknown.

# Target t is the sum of weight[e] source[shift[e]] for first[t] <= e < first[t + 1].
cdef public struct Plan:
    Py_ssize_t targets
    const Py_ssize_t* first
    const Py_ssize_t* shift
    const float* weight

# Eliminating with the plane lower[m] takes it times each source[e] from target[e], for
# first[m] <= e < first[m + 1]. Those are shifts within the planes. See incomplete.pxi.
cdef public struct Factors:
    float* planes
    unsigned char* present      # [line, plane]: whether any entry is not zero
    const Py_ssize_t* lower     # the planes with negative offsets, furthest first
    const Py_ssize_t* first
    const Py_ssize_t* source
    const Py_ssize_t* target
    Py_ssize_t across           # how many of them lead to another line

cdef public struct Level:
    int threads
    int is_open                 # whether there are unknowns on the faces of the box
    Py_ssize_t pitch            # the length of a line, a multiple of LANES
    Py_ssize_t planes
    Py_ssize_t stride           # from one plane to the next
    const Py_ssize_t* offset
    Py_ssize_t lines
    const Py_ssize_t* line      # where each line that has unknowns starts
    Py_ssize_t slabs            # 0 if sweeps cannot be tiled
    const Py_ssize_t* first_line  # of each slab, and one past the last
    Py_ssize_t rims
    const Py_ssize_t* rim       # the unknowns that may have a neighbour that is none
    const unsigned char* unknown
    const unsigned char* coupled  # the same, with the halo
    float* a
    float* work                 # the plane after the last; holds the diagonal during set-up
    int* used                   # for each line, how many pairs of planes are not zero, and which
    float* relax                # a safe inverse of the diagonal
    float* x
    float* b
    const Py_ssize_t* parents   # for each line, the four coarser lines that it is the mean of
    const Py_ssize_t* twin      # for each line, the finer line at the same place
    Plan restriction            # from the finer level: a vector,
    Plan across                 # the matrix, along every axis but the last,
    Plan along                  # and then along the last
    float* scratch
    Py_ssize_t scratch_per_thread
    Py_ssize_t lead             # how far before a line its halo begins
    Factors factors
    Halo halo
    Halo even_halo              # for coarsening, which needs an even period
    # A level that has these is only a stop on the way to the next: the same grid, in fewer blocks.
    Courier gather
    Courier scatter


cdef inline int* used_on(const Level* level, Py_ssize_t n) noexcept nogil:
    return level.used + n * (level.planes // 2 + 1)


cdef inline void scale_line(float* out, const float* x, const float* y, Py_ssize_t length, float factor) noexcept nogil:
    """out = factor x y"""
    cdef Py_ssize_t v, i
    for v in range(length // WIDTH):
        i = v * WIDTH
        store(out + i, factor * load(x + i) * load(y + i))


cdef enum:
    FEW_PAIRS = 4  # of planes, as in the nine-point stencil

cdef enum Sweep:
    APPLY       # A x
    DEFECT      # b - A x
    SMOOTH      # x + weight relax (b - A x)
    SMOOTH_ZERO # the same from x = 0
    PROLONG     # x + the coarser level's x


# One loop over the lines of `level`, which may also read another. Each uses what it needs of this.
cdef struct Pass:
    const Level* level
    const Level* other
    Sweep kind
    const float* x
    float* out
    float weight


cdef inline void over_lines(int threads, Body body, Pass job) noexcept nogil:
    share_out(threads, job.level.lines, body, &job)


cdef inline void sweep_line(const Pass* shared, Py_ssize_t n, int pairs) noexcept nogil:
    """With a constant number of `pairs`, the compiler keeps every plane's address in a register."""
    cdef Pass job = shared[0]           # copies, which the stores cannot alias
    cdef Py_ssize_t v, i, pair, k, step, start = job.level.line[n], stride = job.level.stride
    cdef Py_ssize_t[FEW_PAIRS] planes, steps
    cdef const int* used = used_on(job.level, n) + 1
    cdef const Py_ssize_t* offset = job.level.offset
    cdef const float* a = job.level.a
    cdef const float* b = job.level.b
    cdef const float* relax = job.level.relax
    cdef Lanes centre, value, other
    for pair in range(pairs if pairs <= FEW_PAIRS else 0):
        planes[pair], steps[pair] = used[pair] * stride, offset[used[pair]]
    for v in range(job.level.pitch // WIDTH):
        i = start + v * WIDTH
        centre = load(job.x + i)
        value, other = load(a + i) * centre, lanes_zero()
        for pair in range(pairs):
            k = planes[pair] if pairs <= FEW_PAIRS else used[pair] * stride
            step = steps[pair] if pairs <= FEW_PAIRS else offset[used[pair]]
            other += load(a + k + i) * (centre - load(job.x + i + step))
            value += load(a + k + stride + i) * (centre - load(job.x + i - step))
        value += other
        if job.kind == DEFECT:
            value = load(b + i) - value
        elif job.kind == SMOOTH:
            value = centre + job.weight * load(relax + i) * (load(b + i) - value)
        store(job.out + i, value)


cdef void sweep_lines(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const Pass* job = <const Pass*> given
    cdef const Level* level = job.level
    cdef Py_ssize_t n, start
    cdef int pairs
    for n in range(first, last):
        pairs, start = used_on(level, n)[0], level.line[n]
        if job.kind == SMOOTH_ZERO:
            scale_line(job.out + start, level.relax + start, level.b + start, level.pitch, job.weight)
        elif pairs == 2:
            sweep_line(job, n, 2)
        elif pairs == 3:
            sweep_line(job, n, 3)
        elif pairs == FEW_PAIRS:
            sweep_line(job, n, FEW_PAIRS)
        else:
            sweep_line(job, n, pairs)


cdef void sweep(const Level* level, Sweep kind, float* x, float* out) noexcept nogil:
    wrap(&level.halo, x)
    over_lines(level.threads, sweep_lines, Pass(level, NULL, kind, x, out, 0))


cdef void combine(
    const Plan* plan, Py_ssize_t target, const float* source, float* out, Py_ssize_t length,
) noexcept nogil:
    cdef Py_ssize_t v, i, e
    cdef Py_ssize_t first = plan.first[target], last = plan.first[target + 1]
    cdef const Py_ssize_t* shift = plan.shift
    cdef const float* weight = plan.weight
    cdef Lanes total
    for v in range(length // WIDTH):
        i = v * WIDTH
        total = lanes_zero()
        for e in range(first, last):
            total += weight[e] * load(source + shift[e] + i)
        store(out + i, total)


cdef void keep_even(
    const float* values, float* out, const unsigned char* unknown, Py_ssize_t length,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(length):
        out[i] = values[2 * i] * unknown[i]


cdef void restrict_lines(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const Pass* job = <const Pass*> given
    cdef const Level* coarse = job.level
    cdef Py_ssize_t n, pitch = job.other.pitch
    cdef float* buffer = coarse.scratch + thread * coarse.scratch_per_thread
    for n in range(first, last):
        combine(&coarse.restriction, 0, job.x + coarse.twin[n], buffer, pitch)
        keep_even(buffer, job.out + coarse.line[n], coarse.unknown + coarse.line[n], pitch // 2)


cdef void restrict_to(const Level* coarse, const Level* fine, float* source, float* out) noexcept nogil:
    wrap(&fine.even_halo, source)
    over_lines(fine.threads, restrict_lines, Pass(coarse, fine, APPLY, source, out, 0))


cdef void prolong_line(const Level* fine, Py_ssize_t n, const Level* coarse, float* buffer) noexcept nogil:
    cdef Py_ssize_t v, i, half = fine.pitch // 2
    cdef const Py_ssize_t* parent = fine.parents + 4 * n
    cdef const float* e = coarse.x
    cdef float* x = fine.x + fine.line[n]
    cdef const unsigned char* unknown = fine.unknown + fine.line[n]
    cdef float* spread = buffer + half + 2 * LANES
    cdef float quarter = 0.25, one_half = 0.5
    for v in range(half // WIDTH + 1):
        i = v * WIDTH
        store(buffer + i, quarter * (
            load(e + parent[0] + i) + load(e + parent[1] + i)
            + load(e + parent[2] + i) + load(e + parent[3] + i)
        ))
    for i in range(half):
        spread[2 * i] = buffer[i]
        spread[2 * i + 1] = one_half * (buffer[i] + buffer[i + 1])
    for i in range(2 * half):
        x[i] += spread[i] * unknown[i]


cdef void prolong_lines(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const Pass* job = <const Pass*> given
    cdef Py_ssize_t n
    for n in range(first, last):
        prolong_line(job.level, n, job.other, job.other.scratch + thread * job.other.scratch_per_thread)


cdef void fold_boundary(const void* given, Index first, Index last, int thread) noexcept nogil:
    """Move each coupling to a fixed node into the row sum, so that coarsening cannot see it."""
    cdef const Level* level = <const Level*> given
    cdef Py_ssize_t n, i, k
    for k in range(1, level.planes):
        for n in range(first, last):
            i = level.rim[n]
            if not level.coupled[i + level.offset[k]] and level.a[k * level.stride + i] != 0:
                level.a[i] += level.a[k * level.stride + i]
                level.a[k * level.stride + i] = 0


cdef inline bint has_entries(const float* row, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t v, i
    cdef int found = 0
    for v in range(0, length, 64):
        for i in range(v, min(v + 64, length)):
            found |= row[i] != 0
        if found:
            break
    return found


cdef void find_diagonal(const Level* shared, Py_ssize_t n) noexcept nogil:
    """By Gershgorin, `relax` keeps the spectrum of relax A within 2, dominant or not."""
    cdef Level level = shared[0]
    cdef Py_ssize_t v, i, k, pair, start = level.line[n]
    cdef int* used = used_on(shared, n)
    cdef const float* row
    cdef Lanes diagonal, others, entry
    cdef float two = 2, tiny = 1e-30
    used[0] = 0
    for k in range(1, level.planes, 2):  # a wide stencil's policy leaves most planes empty
        row = level.a + k * level.stride + start
        if has_entries(row, level.pitch) or has_entries(row + level.stride, level.pitch):
            used[0] += 1
            used[used[0]] = k
    for v in range(level.pitch // WIDTH):
        i = start + v * WIDTH
        diagonal = load(level.a + i)
        others = lanes_zero()
        for pair in range(2 * used[0]):
            entry = load(level.a + (used[1 + pair // 2] + pair % 2) * level.stride + i)
            diagonal += entry
            others += lanes_abs(entry)
        store(level.work + i, diagonal)
        entry = lanes_abs(diagonal)
        store(level.relax + i, (lanes_zero() + two) / (entry + lanes_larger(entry, others) + tiny))


cdef inline Lanes lanes_larger(Lanes a, Lanes b) noexcept nogil:
    cdef float half = 0.5
    return half * (a + b + lanes_abs(a - b))


cdef void coarsen_line(const Level* coarse, Py_ssize_t n, const Level* fine, float* buffer) noexcept nogil:
    cdef Py_ssize_t k, start = coarse.line[n]
    cdef float* halfway = buffer + 2 * fine.pitch
    memset(buffer + fine.pitch, 0, fine.pitch * sizeof(float))  # read as the nodes before the first
    for k in range(coarse.across.targets):
        combine(&coarse.across, k, fine.a + coarse.twin[n] - fine.lead, halfway + k * fine.pitch, fine.pitch)
    for k in range(1, coarse.planes):
        combine(&coarse.along, k, halfway + fine.lead, buffer, fine.pitch)
        keep_even(buffer, coarse.a + k * coarse.stride + start, coarse.unknown + start, fine.pitch // 2)


cdef void coarsen_lines(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const Pass* job = <const Pass*> given
    cdef Py_ssize_t n
    for n in range(first, last):
        coarsen_line(job.level, n, job.other, job.level.scratch + thread * job.level.scratch_per_thread)


cdef void find_diagonals(const void* level, Index first, Index last, int thread) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(first, last):
        find_diagonal(<const Level*> level, n)


cdef void set_up(Level* levels, int first, int last) noexcept nogil:
    """Make the levels from `first` up to `last` ready, each from the one before."""
    cdef Py_ssize_t k, depth
    cdef Level* level
    cdef Level* fine
    for depth in range(first, last):
        level = levels + depth
        fine = level - 1
        if depth > 0 and fine.gather != NULL:
            fine.gather(COPY, fine.a, level.a, sizeof(float), fine.planes)
        elif depth > 0:
            wrap_stack(&fine.even_halo, fine.a, fine.planes + 1, fine.stride)
            over_lines(fine.threads, coarsen_lines, Pass(level, fine, APPLY, NULL, NULL, 0))
            # Interpolation keeps constants, so row sums restrict like any vector.
            restrict_to(level, fine, fine.a, level.a)
            for k in range(fine.planes):
                clear(&fine.even_halo, fine.a + k * fine.stride)
        if level.gather != NULL:
            continue
        share_out(level.threads, level.rims, fold_boundary, level)
        share_out(level.threads, level.lines, find_diagonals, level)


cdef bint is_dominant(const Level* level, float share) noexcept nogil:
    """Whether every row sums to that share of its diagonal, or more."""
    cdef Py_ssize_t n, i
    cdef int is_short = 0
    for n in range(level.lines):
        for i in range(level.line[n], level.line[n] + level.pitch):
            is_short |= level.unknown[i] & (level.a[i] * level.relax[i] < share)
        if is_short:
            break
    return not summed(&level.halo, is_short)
