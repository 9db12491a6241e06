"""Skipping SymPy's work when neither the problem nor the generator has changed."""

import contextlib
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sympy

from codegen.emit.constants import describe
from codegen.emit.lowering import is_sympys
from codegen.spec.problem import Problem
from codegen.toolchain.folders import cache_folder, digest, replacing


class _NoSafeKey(Exception):
    """The problem holds a class of the user's, whose meaning may change under the same name."""


def remembered(problem: Problem, question: Any, answer: Callable[[], Any]) -> Any:
    """`answer()`, as JSON, from the cache if it was asked before of an equal problem."""
    try:
        key = digest(_generator(), _fingerprint(problem), repr(question))
    except _NoSafeKey:
        return answer()
    path = cache_folder() / "symbolic" / key
    with contextlib.suppress(OSError, ValueError):
        return json.loads(path.read_text(encoding="utf-8"))
    found = answer()
    with contextlib.suppress(OSError):  # only time is lost
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(found), encoding="utf-8")
    return found


def _fingerprint(problem: Problem) -> str:
    if not all(type(term).__module__.startswith("codegen.") for term in problem.terms):
        raise _NoSafeKey
    dummies: dict[sympy.Dummy, int] = {}
    parts = [(argument, _tree(value, dummies)) for argument, value in problem.expressions()]
    sets = [len(c.values) for phase in problem.phases().values() for c in phase.F.controls]
    constants = describe(problem, "") | {"TEXT": [part.value is None for part in problem.boundary]}
    kinds = problem.is_generalised, getattr(problem.F, "is_conservative", None)
    return ascii((parts, sets, constants, problem.bound_symbols(), kinds))


def _tree(value: sympy.Basic, dummies: dict[sympy.Dummy, int]) -> Any:
    """What `srepr` gives, without its sorting, and with dummies numbered as they are met."""
    if not is_sympys(value):
        raise _NoSafeKey
    kind = f"{type(value).__module__}.{type(value).__name__}"
    if value.is_Float:
        return float(value)
    if value.is_Dummy:
        number = dummies.setdefault(value, len(dummies))
        return [kind, value.name, number, sorted(value.assumptions0.items())]
    if not value.args or isinstance(value, sympy.CRootOf):
        return [kind, sympy.srepr(value)]
    return [kind, *(_tree(argument, dummies) for argument in value.args)]


@functools.cache
def _generator() -> str:
    files = sorted(p for p in Path(__file__).parent.rglob("*.*") if p.suffix in (".py", ".jinja"))
    return digest(sympy.__version__, *(file.read_bytes() for file in files))
