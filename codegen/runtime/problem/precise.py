"""A generated `data.py`, read again in mpmath's arithmetic.

That has no overflow, a hundred digits for cancellation to eat, and complex values on the way to
a real one, as SymPy has. It is a thousand times slower, so it serves only where NumPy fails.
"""

import ast
import functools
import operator
import re
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import mpmath
import numpy as np

from codegen.runtime.arrays import map_leaves
from codegen.runtime.functions import FUNCTIONS, precise_form
from codegen.runtime.problem.readings import replay

_DECIMAL = re.compile(r"(?<![\w.])\d+(\.\d+(e[-+]?\d+)?|e[-+]?\d+)")
_FAILURES = (
    ArithmeticError,
    ValueError,
    TypeError,
    NotImplementedError,
    mpmath.libmp.NoConvergence,
)

mp = mpmath.mp.clone()
mp.dps = 100
_lock = threading.Lock()  # mpmath's functions change their context's precision as they go


def evaluate(source: str, name: str, decisions: list[Any] | None, *arguments: Any) -> Any:
    """Call one of the module's functions on floats, and round its results."""
    with _lock:
        function = _reread(source)[name]
        if decisions:
            function = functools.partial(replay, function, decisions)
        exact = map_leaves(_widened, list(arguments))
        return map_leaves(_rounded, function(*exact))


def _widened(values: Any) -> Any:
    return np.frompyfunc(lambda x: mp.mpf(float(x)), 1, 1)(values)


def _rounded(values: Any) -> Any:
    return np.asarray(values, object).astype(complex)


def _lifted(function: Callable[..., Any]) -> Callable[..., Any]:
    """For arrays, and with NaN in place of an exception, as in NumPy."""

    @functools.lru_cache(maxsize=4096, typed=True)  # on a grid, most arguments recur
    def single(*arguments: Any) -> Any:
        if any(argument != argument for argument in arguments) and function is not _where:
            return mp.nan
        try:
            value = function(*arguments)
        except _FAILURES:
            return mp.nan
        return value.real if isinstance(value, mp.mpc) and not value.imag else value

    return lambda *arguments: np.frompyfunc(single, len(arguments), 1)(*arguments)


def _where(condition: Any, x: Any, y: Any) -> Any:
    return mp.nan if condition != condition else x if condition else y


def _select(conditions: list[Any], choices: list[Any], default: Any) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _NUMPY.where(condition, choice, default)
    return default


_SAME_NAME = "sin cos tan sinh cosh tanh exp expm1 log log1p log10 sqrt hypot sign floor ceil conj"
_FORMS = {
    **{name: getattr(mp, name) for name in _SAME_NAME.split()},
    **{f"arc{name}": getattr(mp, f"a{name}") for name in _SAME_NAME.split()[:6]},
    "arctan2": mp.atan2,
    "angle": mp.arg,
    "real": mp.re,
    "imag": mp.im,
    "abs": abs,
    "maximum": max,
    "minimum": min,
    "mod": operator.mod,
    "heaviside": lambda x, at_zero: mp.mpf(x > 0) if x else at_zero,
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logical_and": lambda a, b: a and b,
    "logical_or": lambda a, b: a or b,
    "logical_xor": operator.ne,
    "logical_not": operator.not_,
    "where": _where,
}
_NUMPY = SimpleNamespace(
    **{name: _lifted(form) for name, form in _FORMS.items()},
    select=_select,
    pi=+mp.pi,
    e=+mp.e,
    nan=mp.nan,
    inf=mp.inf,
)
_NAMES = {
    "numpy": _NUMPY,
    "special": SimpleNamespace(**{name: _lifted(precise_form(mp, name)) for name in FUNCTIONS}),
    # In capitals, which no name of the user's has in a module.
    "Number": functools.lru_cache(maxsize=4096)(lambda digits: np.array(mp.mpf(digits), object)),
    "Div": _lifted(operator.truediv),
    "Pow": _lifted(operator.pow),
}


class _Guarded(ast.NodeTransformer):
    """Turns a / b into Div(a, b), since one zero in a branch not taken would end the call."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Div | ast.Pow):
            return node
        return ast.Call(ast.Name(type(node.op).__name__, ast.Load()), [node.left, node.right], [])


@functools.lru_cache(maxsize=16)
def _reread(source: str) -> dict[str, Any]:
    functions = source[source.index("\ndef ") :]
    tree = _Guarded().visit(ast.parse(_DECIMAL.sub(r'Number("\g<0>")', functions)))
    names = dict(_NAMES)
    exec(compile(ast.fix_missing_locations(tree), "<generated data.py>", "exec"), names)
    return names
