# Calling a generated kernel, with its runs shared among threads.

# As in emit/templates/block.pxi.jinja.
cdef public struct Block:
    double h
    double eps
    int threads
    Py_ssize_t runs
    const Py_ssize_t* run
    Py_ssize_t directions
    const Py_ssize_t* offset
    const void** input
    const Py_ssize_t* input_stride
    Py_ssize_t rows
    const Py_ssize_t* row_start

ctypedef void (*ResidualKernel)(const Block*, const double*, double*) noexcept nogil
ctypedef void (*PolicyKernel)(const Block*, const double*, double*, Py_ssize_t) noexcept nogil
ctypedef void (*JacobianKernel)(const Block*, const double*, float*, Py_ssize_t, double*) noexcept nogil

cdef struct Call:
    void* kernel
    const Block* block
    const double* u
    double* out
    Py_ssize_t stride       # 0 for the residual
    float* planes           # NULL but for the Jacobian


cdef void call_on_runs(const void* given, Index first, Index last, int thread) noexcept nogil:
    cdef const Call* call = <const Call*> given
    cdef Block part = call.block[0]
    part.threads, part.runs, part.run = 1, last - first, part.run + 2 * first
    if call.planes != NULL:
        (<JacobianKernel> call.kernel)(&part, call.u, call.planes, call.stride, call.out)
    elif call.stride:
        (<PolicyKernel> call.kernel)(&part, call.u, call.out, call.stride)
    else:
        (<ResidualKernel> call.kernel)(&part, call.u, call.out)


cdef public void call_kernel(
    void* kernel, const Block* block, const double* u, double* out, Py_ssize_t stride, float* planes,
) noexcept nogil:
    cdef Call call = Call(kernel, block, u, out, stride, planes)
    share_out(block.threads, block.runs, call_on_runs, &call)
