# Gauss-Seidel in the order in which information flows, for a scheme with no diffusion.
#
# An upwind row leans on a few neighbours, which a depth-first search solves first. If no path leads
# back to its start, as for a least time, one pass is exact. Otherwise it is a preconditioner, and
# later passes with the same matrix follow the order that the first one found.


cdef enum Visit:
    SOLVED      # or no unknown
    WAITING
    COPIED      # a periodic copy, whose x holds the place of its source

cdef public struct Downwind:
    Py_ssize_t size
    int* stack                  # the search's path from the front, and the order from the back
    unsigned char* state
    Py_ssize_t ordered          # how many nodes are in the order: 0 for a new matrix


cdef void pass_downwind(const Level* level, Downwind* job) noexcept nogil:
    """x = roughly A⁻¹ b. Values on other blocks count as 0."""
    cdef Py_ssize_t n
    cdef unsigned int mode = flush_tiny_numbers()
    clear(&level.halo, level.x)
    for n in range(level.lines):
        memset(level.x + level.line[n], 0, level.pitch * sizeof(float))
        memcpy(job.state + level.line[n], level.unknown + level.line[n], level.pitch)
    for n in range(level.halo.count):
        job.state[level.halo.place[n]], (<int*> level.x)[level.halo.place[n]] = COPIED, level.halo.source[n]
    if job.ordered:
        follow_order(level[0], job[0])
    else:
        job.ordered = search_upwind(level[0], job[0])
    restore_mode(mode)


cdef inline Py_ssize_t original(const Level* level, const Downwind* job, Py_ssize_t i) noexcept nogil:
    return (<int*> level.x)[i] if job.state[i] == COPIED else i


cdef Py_ssize_t search_upwind(Level level, Downwind job) noexcept nogil:
    """Solve each node after those that it leans on. Returns how many there were."""
    cdef Py_ssize_t n, first, i, k, beside, depth, count = 0
    cdef float total, weight
    for n in range(level.lines):
        for first in range(level.line[n], level.line[n] + level.pitch):
            if job.state[first] != WAITING:
                continue
            i, depth, job.state[first] = first, 0, SOLVED
            while depth >= 0:
                total = level.b[i]
                for k in range(level.planes - 1, 0, -1):  # along the line first, for the cache
                    weight = level.a[k * level.stride + i]
                    if weight == 0:
                        continue
                    beside = original(&level, &job, i + level.offset[k])
                    if job.state[beside] == WAITING:
                        job.stack[depth], job.state[beside] = i, SOLVED
                        i, depth = beside, depth + 1
                        break
                    total += weight * level.x[beside]
                else:
                    count, depth = count + 1, depth - 1
                    level.x[i], job.stack[job.size - count] = total * level.relax[i], i
                    i = job.stack[depth]
    return count


cdef void follow_order(Level level, Downwind job) noexcept nogil:
    """Skipping the weights that are 0 would cost more in wrong guesses at branches than it saves."""
    cdef Py_ssize_t n, i, k
    cdef float total
    for n in range(job.ordered):
        i = job.stack[job.size - 1 - n]
        total = level.b[i]
        for k in range(level.planes - 1, 0, -1):
            total += level.a[k * level.stride + i] * level.x[original(&level, &job, i + level.offset[k])]
        level.x[i] = total * level.relax[i]
