# cython: language_level=3, cdivision=True, infer_types=True
"""The compiled parts that no equation changes. Built once for each machine."""

from libc.math cimport INFINITY, fabs, fabsf, pow, sqrt
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #if defined(__AVX512F__)
    #define WIDTH 16
    #elif defined(__AVX__)
    #define WIDTH 8
    #else
    #define WIDTH 4
    #endif
    typedef float lanes __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
    typedef int lane_bits __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
    #define lanes_zero() ((lanes){0})
    #define lanes_abs(v) ((lanes)((lane_bits)(v) & 0x7fffffff))
    """
    # One register of floats as one value; a wider one would be kept in memory. Cython takes it
    # for a float, and the C compiler knows better.
    enum: WIDTH
    ctypedef float Lanes "lanes"
    Lanes lanes_zero() nogil
    Lanes lanes_abs(Lanes) nogil

cdef extern from *:
    """
    #if defined(__SSE__)
    static inline unsigned int flush_tiny_numbers(void) {
        unsigned int mode = __builtin_ia32_stmxcsr();
        __builtin_ia32_ldmxcsr(mode | 0x8040);
        return mode;
    }
    #define restore_mode(mode) __builtin_ia32_ldmxcsr(mode)
    #else
    #define flush_tiny_numbers() 0
    #define restore_mode(mode)
    #endif
    """
    # A recurrence decays into subnormal numbers, which x86 handles a hundred times more slowly.
    unsigned int flush_tiny_numbers() nogil
    void restore_mode(unsigned int) nogil

cdef extern from "team.h" nogil:
    ctypedef ptrdiff_t Index "ptrdiff_t"
    ctypedef void (*Body)(const void* job, Index first, Index last, int thread) noexcept nogil
    void share_out(int threads, Index count, Body body, const void* job)

cdef extern from "layouts.h":  # which declarations.py writes
    void ASSERT_LAYOUTS()

ASSERT_LAYOUTS()

cdef enum:
    LANES = 16  # every length is a multiple of this, and so of WIDTH


cdef inline Lanes load(const float* address) noexcept nogil:
    return (<const Lanes*> address)[0]


cdef inline void store(float* address, Lanes value) noexcept nogil:
    (<Lanes*> address)[0] = value


include "vectors.pxi"
include "tiles.pxi"
include "halo.pxi"
include "multigrid.pxi"
include "incomplete.pxi"
include "cycle.pxi"
include "downwind.pxi"
include "krylov.pxi"
include "marching.pxi"
include "kernels.pxi"
include "cut.pxi"
include "phases.pxi"
include "sweeping.pxi"
include "newton.pxi"
include "stepping.pxi"
include "shadows.pxi"
