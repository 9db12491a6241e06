# Whole-array operations. Sizes are multiples of LANES. Sums are taken over fixed pieces and
# then in order, so that no result depends on the number of threads.

cdef enum:
    MOST_PIECES = 64


cdef inline Py_ssize_t pieces(Py_ssize_t size) noexcept nogil:
    return min(MOST_PIECES, 1 + size // 4096)


cdef inline Py_ssize_t piece_start(Py_ssize_t size, Py_ssize_t piece) noexcept nogil:
    return size // LANES * piece // pieces(size) * LANES


cdef double dot_piece(const float* x, const float* y, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t i
    cdef float[LANES] sums
    cdef Lanes running = lanes_zero()
    cdef double total = 0
    for i in range(start // WIDTH, stop // WIDTH):
        running += load(x + i * WIDTH) * load(y + i * WIDTH)
    store(sums, running)
    for i in range(WIDTH):
        total += sums[i]
    return total


cdef double dot(int threads, Py_ssize_t size, const float* x, const float* y) noexcept nogil:
    cdef double[MOST_PIECES] partial
    cdef double total = 0
    cdef Py_ssize_t piece
    for piece in prange(pieces(size), num_threads=threads, schedule="static"):
        partial[piece] = dot_piece(x, y, piece_start(size, piece), piece_start(size, piece + 1))
    for piece in range(pieces(size)):
        total += partial[piece]
    return total


cdef void subtract(int threads, Py_ssize_t size, float* y, float factor, const float* x) noexcept nogil:
    """y -= factor x"""
    cdef Py_ssize_t i
    for i in prange(size // WIDTH, num_threads=threads, schedule="static"):
        store(y + i * WIDTH, load(y + i * WIDTH) - factor * load(x + i * WIDTH))


cdef void narrow(int threads, Py_ssize_t size, float* y, double factor, const double* x) noexcept nogil:
    """y = factor x, in single precision"""
    cdef Py_ssize_t i
    for i in prange(size, num_threads=threads, schedule="static"):
        y[i] = <float> (factor * x[i])


cdef public void displace(
    int threads, Py_ssize_t size, double* y, const double* start, double factor, const double* x,
) noexcept nogil:
    """y = start + factor x"""
    cdef Py_ssize_t i
    for i in prange(size, num_threads=threads, schedule="static"):
        y[i] = start[i] + factor * x[i]


cdef void accumulate(
    int threads, Py_ssize_t size, double* y, bint afresh,
    Py_ssize_t count, const double* factor, const float* x, Py_ssize_t stride,
) noexcept nogil:
    """y += the sum of factor[k] x[k], from zero if `afresh`"""
    cdef Py_ssize_t start, stop, i, k
    for start in prange(0, size, 1024, num_threads=threads, schedule="static"):
        stop = min(size, start + 1024)
        if afresh:
            for i in range(start, stop):
                y[i] = 0
        for k in range(count):
            for i in range(start, stop):
                y[i] = y[i] + factor[k] * x[k * stride + i]


cdef union Bits:
    double value
    long long bits


cdef void measure_piece(
    const double* x, Py_ssize_t start, Py_ssize_t stop, long long* largest, double* squares,
) noexcept nogil:
    cdef Py_ssize_t i, lane
    cdef double[LANES] sums
    cdef long long top = 0
    cdef Bits entry
    # Magnitudes order as their bits do, with NaN above infinity, so a NaN is never lost.
    for i in range(start, stop):
        entry.value = x[i]
        top = max(top, entry.bits & 0x7FFFFFFFFFFFFFFFLL)
    for lane in range(LANES):
        sums[lane] = 0
    for i in range(start, stop, 16):
        for lane in range(LANES):
            sums[lane] += x[i + lane] * x[i + lane]
    largest[0] = top
    squares[0] = 0
    for lane in range(LANES):
        squares[0] += sums[lane]


cdef public void measure(int threads, Py_ssize_t size, const double* x, double* result) noexcept nogil:
    """result = the largest magnitude and the sum of squares"""
    cdef long long[MOST_PIECES] largest
    cdef double[MOST_PIECES] squares
    cdef Bits top
    cdef Py_ssize_t piece
    for piece in prange(pieces(size), num_threads=threads, schedule="static"):
        measure_piece(
            x, piece_start(size, piece), piece_start(size, piece + 1), largest + piece, squares + piece
        )
    top.bits = 0
    result[1] = 0
    for piece in range(pieces(size)):
        top.bits = max(top.bits, largest[piece])
        result[1] += squares[piece]
    result[0] = top.value
