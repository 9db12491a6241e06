"""The Euler kernel's share of what this machine can compute and can move."""

import ctypes
import functools
from pathlib import Path

import numpy as np

from benchmarks.kernels import ours
from benchmarks.timing import header, interleave, row
from codegen.runtime import native
from codegen.toolchain.cache import load_library
from codegen.toolchain.machine import default_threads

# Vector instructions a node in the 2D Isaacs loop with θ = 2, a fused multiply-add being one:
# 10 for the differences, 10 for the sup-inf, 12 for ε + q, and 4 for the source and the step.
OPERATIONS = 36
BYTES = 24  # u and f in, u out
_COUNT = 2 * 10**9  # operations a thread in the probe of arithmetic

_PROBES = f"""# cython: language_level=3
cdef extern from "team.h" nogil:
    ctypedef void (*Body)(const void*, ptrdiff_t, ptrdiff_t, int) noexcept nogil
    void share_out(int, ptrdiff_t, Body, const void*)

cdef extern from *:
    '''
    // The widest vectors that there are, and as many chains as fit in the registers.
    #if defined(__AVX512F__)
    enum {{ LANES = 8, CHAINS = 12 }};
    #elif defined(__AVX__)
    enum {{ LANES = 4, CHAINS = 7 }};
    #else
    enum {{ LANES = 2, CHAINS = 7 }};
    #endif
    typedef double wide __attribute__((vector_size(8 * LANES)));
    static double chains(long operations, double a) {{
        wide product[CHAINS], sum[CHAINS], total = {{0}};
        for (int k = 0; k < CHAINS; k++) product[k] = sum[k] = total + (double) k;
        for (long n = 0; n < operations; n += 2 * CHAINS * LANES)
            for (int k = 0; k < CHAINS; k++) {{ product[k] = product[k] * a + a; sum[k] += a; }}
        for (int k = 0; k < CHAINS; k++) total += product[k] + sum[k];
        return total[0] + total[LANES - 1];
    }}
    '''
    double chains(long, double) nogil

cdef void some_chains(const void* out, ptrdiff_t first, ptrdiff_t last, int thread) noexcept nogil:
    for t in range(first, last):
        (<double*> out)[t] = chains({_COUNT}, (<double*> out)[t])

cdef public void compute(int threads, double* out) noexcept nogil:
    share_out(threads, threads, some_chains, out)

cdef void some_sums(const void* job, ptrdiff_t first, ptrdiff_t last, int thread) noexcept nogil:
    cdef double** arrays = <double**> job
    out, a, b = arrays[0], arrays[1], arrays[2]
    for i in range(first, last):
        out[i] = a[i] + b[i]

cdef public void stream(int threads, int size, double* out, double* a, double* b) noexcept nogil:
    cdef (double*)[3] arrays
    arrays[0], arrays[1], arrays[2] = out, a, b
    share_out(threads, size, some_sums, arrays)
"""


def main():
    team = (Path(native.__file__).parent / "team.h").read_text(encoding="utf-8")
    probes = load_library("probes", {"probes.pyx": _PROBES, "team.h": team}).functions
    threads = default_threads()
    columns = (
        "grid",
        "updates, M/s",
        "G operations/s",
        "arithmetic limit",
        "share",
        "streaming 3 arrays, M/s",
        "against streaming",
    )
    header("The θ = 2 kernel against the machine's limits", *columns)
    for n in (512, 4096):
        size = (n - 1) ** 2
        steps = 2 * max(16, int(1e8 / size))
        arrays = [np.full(size, 0.5) for _ in range(3)]
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
        stream = functools.partial(probes.stream, threads, size, *pointers)
        timings = interleave(
            {
                "kernel": functools.partial(ours(2, 2, n)[0], steps),
                "compute": functools.partial(probes.compute, threads, pointers[1]),
                "stream": lambda stream=stream, steps=steps: [stream() for _ in range(steps)],
            },
            7,
        )
        rate, streaming = (size * steps / timings[name].median for name in ("kernel", "stream"))
        peak = threads * _COUNT / timings["compute"].median
        row(
            f"{n + 1}²",
            f"{rate / 1e6:.0f}",
            f"{OPERATIONS * rate / 1e9:.0f}",
            f"{peak / 1e9:.0f}",
            f"{OPERATIONS * rate / peak:.0%}",
            f"{streaming / 1e6:.0f} ({BYTES * streaming / 1e9:.0f} GB/s)",
            f"{rate / streaming:.0%}",
        )


if __name__ == "__main__":
    main()
