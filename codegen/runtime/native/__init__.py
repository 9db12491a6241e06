"""The compiled code shared by all equations: vectors, multigrid, and the loops over time."""

import ctypes
import functools
from ctypes import c_double, c_int, c_ssize_t, c_void_p
from pathlib import Path
from typing import Any

from codegen.runtime.arrays import Array
from codegen.toolchain.cache import Library, load_library

_WORK_PER_THREAD = 50_000  # stencil entries; with fewer, a thread costs more than it saves

_VECTOR = (c_int, c_ssize_t, c_void_p)  # threads, size and the first array
_MARCH = (None, c_int, c_void_p, c_void_p, c_ssize_t, *[c_void_p] * 3, c_double, c_ssize_t)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "displace": (None, *_VECTOR, c_void_p, c_double, c_void_p),
    "measure_block": (None, c_void_p, *_VECTOR, c_void_p),
    "factorise": (None, c_void_p, c_int),
    "take_in_matrix": (None, c_void_p, c_int),
    "begin_solve": (None, c_void_p, c_void_p, c_double, c_void_p, c_double),
    "go_on_solving": (c_int, c_void_p, c_ssize_t),
    "march": (*_MARCH, c_ssize_t),
    "march_with_cuts": (*_MARCH, c_void_p),
    "call_kernel": (None, *[c_void_p] * 4, c_ssize_t, c_void_p),
    "fill_ghosts": (None, c_void_p, c_void_p),
    "find_residual": (None, c_void_p, c_void_p, c_void_p),
    "linearise": (None, c_void_p, c_void_p, c_void_p),
    "solve_lone_rows": (None, c_void_p, c_ssize_t, c_void_p, c_void_p),
    "gauss_seidel": (c_double, c_void_p, c_void_p, c_int),
    "flood": (c_int, *[c_void_p] * 4, c_int),
    "propose": (None, c_void_p),
    "settle": (c_int, c_void_p),
    "shorten": (c_int, c_void_p, c_double),
    "conclude": (c_int, c_void_p),
    "advance": (c_int, c_void_p, c_double, c_ssize_t),
}


def declare(library: Library, signatures: dict[str, tuple[Any, ...]]) -> Library:
    """Give each function its result type and argument types."""
    for name, (result, *arguments) in signatures.items():
        function = getattr(library.functions, name)
        function.restype, function.argtypes = result, arguments
    return library


@functools.cache
def library() -> Library:
    """The shared library, built on first use."""
    sources = sorted(
        p for p in Path(__file__).parent.iterdir() if p.suffix in (".pyx", ".pxi", ".h")
    )
    files = {source.name: source.read_text(encoding="utf-8") for source in sources}
    return declare(load_library("native", files), _SIGNATURES)


def address(array: Array) -> int:
    """Where the array's first element is. The caller keeps the array alive."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # quicker than `.ctypes`
    except (TypeError, ValueError):  # strided, read-only or empty
        return array.ctypes.data


def threads_for(work: int, available: int) -> int:
    """How many threads a pass over `work` stencil entries should use."""
    return max(1, min(available, work // _WORK_PER_THREAD))
