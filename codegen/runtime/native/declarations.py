"""The structs, enums and function signatures of the `.pxi` files, read from them for ctypes.

Each public struct and each enum's member is an attribute of this module, under its own name.
"""

import ctypes
import functools
import math
import re
from ctypes import c_double, c_int, c_ssize_t, c_void_p
from pathlib import Path
from typing import Any

SOURCES = {
    path.name: path.read_text(encoding="utf-8")
    for path in sorted(Path(__file__).parent.iterdir())
    if path.suffix in (".pyx", ".pxi", ".h")
}
_TEXT = re.sub(r" *#.*", "", "".join(SOURCES.values()))
_STRUCTS = dict(re.findall(r"^cdef public struct (\w+):\n((?:    .*\n|\n(?=    ))+)", _TEXT, re.M))
_MEMBERS = {
    name: int(value or place)
    for body in re.findall(r"^cdef enum.*:\n((?:    .*\n)+)", _TEXT, re.M)
    for place, (name, value) in enumerate(re.findall(r"(\w+)(?: = (\d+))?", body))
}
_KINDS: dict[str, Any] = {
    "void": None,
    "int": c_int,
    "bint": c_int,
    "double": c_double,
    "Py_ssize_t": c_ssize_t,
    "Courier": ctypes.CFUNCTYPE(None, c_int, c_void_p, c_void_p, c_int, c_int),
    "Combine": ctypes.CFUNCTYPE(None, ctypes.POINTER(c_double), c_int, c_int),
}


def __getattr__(name: str) -> Any:
    return _named(name)


@functools.cache
def _named(name: str) -> Any:
    if name in _STRUCTS:
        fields = map(_declared, filter(None, _STRUCTS[name].splitlines()))
        return type(name, (ctypes.Structure,), {"_fields_": list(fields)})
    if name not in (known := _KINDS | _MEMBERS):
        raise AttributeError(name)
    return known[name]


def _declared(text: str) -> tuple[str, Any]:
    """The name and the type in `const double* u`, `int threads` or `double[2 * N] x`."""
    kind, name = re.sub(r"\[.*\]", "", text).split()[-2:]
    found = c_void_p if kind.endswith("*") else _named(kind)
    for length in re.findall(r"\[(.*)\]", text):
        found *= math.prod(int(_MEMBERS.get(factor, factor)) for factor in length.split(" * "))
    return name, found


def declare(functions: ctypes.CDLL) -> None:
    """Give each public function its result type and argument types."""
    for result, name, arguments in re.findall(
        r"^cdef public (\w+) (\w+)\((.*?)\)", _TEXT, re.M | re.S
    ):
        function = getattr(functions, name)
        function.restype = _KINDS[result]
        function.argtypes = [_declared(text)[1] for text in arguments.split(",") if text.strip()]


def layout_assertions() -> str:
    """A C macro that stops the build unless ctypes lays out every struct as the compiler does."""
    claims = []
    for name in _STRUCTS:
        struct = _named(name)
        claims.append(f"sizeof(struct {name}) == {ctypes.sizeof(struct)}")
        for field, _ in struct._fields_:
            claims.append(f"offsetof(struct {name}, {field}) == {getattr(struct, field).offset}")
    lines = (f'_Static_assert({claim}, "ctypes expects {claim}");' for claim in claims)
    return " \\\n".join(["#define ASSERT_LAYOUTS()", *lines]) + "\n"
