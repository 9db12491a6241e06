# cython: language_level=3, cdivision=True, infer_types=True
"""The compiled parts that no equation changes. Built once for each machine."""

from cython.parallel cimport prange, threadid

cdef extern from *:
    """
    typedef float lanes __attribute__((vector_size(64), aligned(4), may_alias));
    typedef int lane_bits __attribute__((vector_size(64), aligned(4), may_alias));
    #define lanes_zero() ((lanes){0})
    #define lanes_abs(v) ((lanes)((lane_bits)(v) & 0x7fffffff))
    """
    # Sixteen floats as one value. Cython takes it for a float; the C compiler knows better.
    ctypedef float Lanes "lanes"
    Lanes lanes_zero() nogil
    Lanes lanes_abs(Lanes) nogil

cdef enum:
    LANES = 16  # spelt 16 as the step of a loop, where Cython needs a literal


cdef inline Lanes load(const float* address) noexcept nogil:
    return (<const Lanes*> address)[0]


cdef inline void store(float* address, Lanes value) noexcept nogil:
    (<Lanes*> address)[0] = value


include "vectors.pxi"
include "multigrid.pxi"
include "marching.pxi"
