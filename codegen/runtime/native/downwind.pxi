# Gauss-Seidel in the order in which information flows, for a scheme with no diffusion.
#
# An upwind row leans on a few neighbours, which a depth-first search solves first. If no path leads
# back to its start, as for a least time, one pass is exact. Otherwise it is a preconditioner.


cdef enum Visit:
    SOLVED      # or no unknown
    WAITING
    COPIED      # a periodic copy, whose x holds the place of its source


cdef void pass_downwind(const Level* shared, int* stack, unsigned char* state) noexcept nogil:
    """x = roughly A⁻¹ b. Values on other blocks count as 0."""
    cdef Level level = shared[0]
    cdef Py_ssize_t n, first, i, k, beside, depth
    cdef float total, weight
    cdef float* x = level.x
    cdef unsigned int mode = flush_tiny_numbers()
    clear(&shared.halo, x)
    for n in range(level.lines):
        memset(x + level.line[n], 0, level.pitch * sizeof(float))
        memcpy(state + level.line[n], level.unknown + level.line[n], level.pitch)
    for n in range(level.halo.count):
        state[level.halo.place[n]], (<int*> x)[level.halo.place[n]] = COPIED, level.halo.source[n]
    for n in range(level.lines):
        for first in range(level.line[n], level.line[n] + level.pitch):
            if state[first] != WAITING:
                continue
            i, depth, state[first] = first, 0, SOLVED
            while depth >= 0:
                total = level.b[i]
                for k in range(level.planes - 1, 0, -1):  # along the line first, for the cache
                    weight, beside = level.a[k * level.stride + i], i + level.offset[k]
                    if weight == 0:
                        continue
                    if state[beside] == COPIED:
                        beside = (<int*> x)[beside]
                    if state[beside] == WAITING:
                        stack[depth], state[beside] = i, SOLVED
                        i, depth = beside, depth + 1
                        break
                    total += weight * x[beside]
                else:
                    x[i] = total * level.relax[i]
                    depth -= 1
                    i = stack[depth]
    restore_mode(mode)
