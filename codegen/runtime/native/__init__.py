"""The compiled code shared by all equations: vectors, multigrid, and the loops over time."""

import ctypes
import functools

from codegen.runtime.arrays import Array
from codegen.runtime.native import declarations
from codegen.toolchain.cache import Library, load_library

_WORK_PER_THREAD = 50_000  # stencil entries; with fewer, a thread costs more than it saves


@functools.cache
def library() -> Library:
    """The shared library, built on first use."""
    files = declarations.SOURCES | {"layouts.h": declarations.layout_assertions()}
    declarations.declare((built := load_library("native", files)).functions)
    return built


def address(array: Array) -> int:
    """Where the array's first element is. The caller keeps the array alive."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # quicker than `.ctypes`
    except (TypeError, ValueError):  # strided, read-only or empty
        return array.ctypes.data


def threads_for(work: int, available: int) -> int:
    """How many threads a pass over `work` stencil entries should use."""
    return max(1, min(available, work // _WORK_PER_THREAD))
