# Whole-array operations. Sizes are multiples of LANES. Sums are taken over fixed pieces and
# then in order, so that no result depends on the number of threads.

cdef enum:
    MOST_PIECES = 64  # of a sum. Fixed, so that rounding does not depend on the threads.

# The operands of any of them. Each is a `Body` over the pieces, and a function that shares it out.
cdef struct Operands:
    Py_ssize_t size
    void* y
    const void* x
    const void* other
    double factor
    double* sums                # one for each piece
    const double* factors
    Py_ssize_t count
    Py_ssize_t stride


cdef inline Py_ssize_t pieces(Py_ssize_t size) noexcept nogil:
    return min(MOST_PIECES, 1 + size // 4096)


cdef inline Py_ssize_t piece_start(Py_ssize_t size, Py_ssize_t piece) noexcept nogil:
    return size // LANES * piece // pieces(size) * LANES


cdef inline void over_pieces(int threads, Body body, Operands job) noexcept nogil:
    share_out(threads, pieces(job.size), body, &job)


cdef inline double total_of(const double* sums, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(count):
        total += sums[k]
    return total


cdef inline double across(Lanes running) noexcept nogil:
    cdef Py_ssize_t lane
    cdef float[LANES] sums
    cdef double total = 0
    store(sums, running)
    for lane in range(WIDTH):
        total += sums[lane]
    return total


cdef void dot_pieces(const void* operands, Index first, Index last, int thread) noexcept nogil:
    cdef Operands job = (<const Operands*> operands)[0]
    cdef Py_ssize_t piece, i
    cdef Lanes running
    for piece in range(first, last):
        running = lanes_zero()
        for i in range(piece_start(job.size, piece) // WIDTH, piece_start(job.size, piece + 1) // WIDTH):
            running += load(<const float*> job.x + i * WIDTH) * load(<const float*> job.other + i * WIDTH)
        job.sums[piece] = across(running)


cdef double dot(int threads, Py_ssize_t size, const float* x, const float* y) noexcept nogil:
    cdef double[MOST_PIECES] sums
    over_pieces(threads, dot_pieces, Operands(size, NULL, x, y, 0, &sums[0], NULL, 0, 0))
    return total_of(sums, pieces(size))


cdef void subtract_pieces(const void* operands, Index first, Index last, int thread) noexcept nogil:
    cdef Operands job = (<const Operands*> operands)[0]
    cdef Py_ssize_t i
    cdef float factor = job.factor
    cdef float* y = <float*> job.y
    for i in range(piece_start(job.size, first) // WIDTH, piece_start(job.size, last) // WIDTH):
        store(y + i * WIDTH, load(y + i * WIDTH) - factor * load(<const float*> job.x + i * WIDTH))


cdef void subtract(int threads, Py_ssize_t size, float* y, double factor, const float* x) noexcept nogil:
    """y -= factor x"""
    over_pieces(threads, subtract_pieces, Operands(size, y, x, NULL, factor, NULL, NULL, 0, 0))


cdef void narrow_pieces(const void* operands, Index first, Index last, int thread) noexcept nogil:
    cdef Operands job = (<const Operands*> operands)[0]
    cdef Py_ssize_t i
    for i in range(piece_start(job.size, first), piece_start(job.size, last)):
        (<float*> job.y)[i] = <float> (job.factor * (<const double*> job.x)[i])


cdef void narrow(int threads, Py_ssize_t size, float* y, double factor, const double* x) noexcept nogil:
    """y = factor x, in single precision"""
    over_pieces(threads, narrow_pieces, Operands(size, y, x, NULL, factor, NULL, NULL, 0, 0))


cdef void displace_pieces(const void* operands, Index first, Index last, int thread) noexcept nogil:
    cdef Operands job = (<const Operands*> operands)[0]
    cdef Py_ssize_t i
    for i in range(piece_start(job.size, first), piece_start(job.size, last)):
        (<double*> job.y)[i] = (<const double*> job.other)[i] + job.factor * (<const double*> job.x)[i]


cdef public void displace(
    int threads, Py_ssize_t size, double* y, const double* start, double factor, const double* x,
) noexcept nogil:
    """y = start + factor x"""
    over_pieces(threads, displace_pieces, Operands(size, y, x, start, factor, NULL, NULL, 0, 0))


cdef void accumulate_pieces(const void* operands, Index first, Index last, int thread) noexcept nogil:
    cdef Operands job = (<const Operands*> operands)[0]
    cdef Py_ssize_t i, k, stop, start = piece_start(job.size, first), end = piece_start(job.size, last)
    cdef double* y = <double*> job.y
    cdef const float* x = <const float*> job.x
    cdef double factor
    while start < end:
        stop = min(end, start + 1024)
        if not job.factor:
            for i in range(start, stop):
                y[i] = 0
        for k in range(job.count):
            factor = job.factors[k]
            for i in range(start, stop):
                y[i] += factor * x[k * job.stride + i]
        start = stop


cdef void accumulate(
    int threads, Py_ssize_t size, double* y, bint afresh,
    Py_ssize_t count, const double* factors, const float* x, Py_ssize_t stride,
) noexcept nogil:
    """y += the sum of factors[k] x[k], from zero if `afresh`"""
    over_pieces(threads, accumulate_pieces, Operands(size, y, x, NULL, not afresh, NULL, factors, count, stride))


cdef union Bits:
    double value
    long long bits


cdef void measure_pieces(const void* operands, Index first, Index last, int thread) noexcept nogil:
    cdef Operands job = (<const Operands*> operands)[0]
    cdef const double* x = <const double*> job.x
    cdef Py_ssize_t piece, i, lane, start, stop
    cdef double[LANES] sums
    cdef long long top
    cdef Bits entry
    for piece in range(first, last):
        start, stop, top = piece_start(job.size, piece), piece_start(job.size, piece + 1), 0
        # Magnitudes order as their bits do, with NaN above infinity, so a NaN is never lost.
        for i in range(start, stop):
            entry.value = x[i]
            top = max(top, entry.bits & 0x7FFFFFFFFFFFFFFFLL)
        for lane in range(LANES):
            sums[lane] = 0
        for i in range(start, stop, 16):
            for lane in range(LANES):
                sums[lane] += x[i + lane] * x[i + lane]
        (<long long*> job.y)[piece], job.sums[piece] = top, total_of(sums, LANES)


cdef void measure(int threads, Py_ssize_t size, const double* x, double* result) noexcept nogil:
    """result = the largest magnitude and the sum of squares"""
    cdef long long[MOST_PIECES] largest
    cdef double[MOST_PIECES] squares
    cdef Bits top
    cdef Py_ssize_t piece
    over_pieces(threads, measure_pieces, Operands(size, &largest[0], x, NULL, 0, &squares[0], NULL, 0, 0))
    top.bits = 0
    for piece in range(pieces(size)):
        top.bits = max(top.bits, largest[piece])
    result[0], result[1] = top.value, total_of(squares, pieces(size))
