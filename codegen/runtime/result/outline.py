"""A domain as plain data, so that a saved solution still knows which points are in it."""

import ast
import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from codegen.runtime.functions import FUNCTIONS, special
from codegen.runtime.problem.domain import Domain
from codegen.runtime.problem.equation import Equation

_CONDITIONS = ("condition", "closure")
_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NUMPY |= {"where", "select", "real", "imag", "angle", "pi", "e", "nan", "inf"}
_SYNTAX = (
    *(ast.Module, ast.FunctionDef, ast.arguments, ast.arg, ast.Expr, ast.Assign, ast.Return),
    *(ast.Name, ast.Constant, ast.List, ast.Subscript, ast.Attribute, ast.Call, ast.expr_context),
    *(ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop),
)


def outline(equation: Equation) -> dict[str, Any]:
    """Ready for JSON."""
    return {
        "bounds": equation.domain.bounds.tolist(),
        "convex": equation.domain.is_convex,
        "periodic": list(equation.domain.periodic),
        "parameters": list(equation.parameters.values()),
        "conditions": _conditions(equation.about.code.source) if equation.has("closure") else "",
    }


def domain_of(saved: dict[str, Any]) -> Domain | None:
    """None unless the conditions are arithmetic alone: a file must not be able to run code."""
    try:
        tree = ast.parse(saved["conditions"])
    except (SyntaxError, ValueError):
        return None
    for node in ast.walk(tree):
        is_call = isinstance(node, ast.Attribute) and node.attr not in {*_NUMPY, *FUNCTIONS}
        if is_call or not isinstance(node, _SYNTAX):
            return None
    numpy = SimpleNamespace(**{name: getattr(np, name) for name in _NUMPY})
    names: dict[str, Any] = {"__builtins__": {"abs": abs}, "numpy": numpy, "special": special}
    exec(compile(tree, "<saved domain>", "exec"), names)
    bounds, parameters = np.array(saved["bounds"]), np.array(saved["parameters"])
    conditions, periodic = map(names.get, _CONDITIONS), tuple(saved.get("periodic", ()))
    return Domain(bounds, next(conditions), next(conditions), parameters, saved["convex"], periodic)


@functools.lru_cache(maxsize=64)
def _conditions(source: str) -> str:
    parts = source.split("\n\n\ndef ")
    return "".join(f"def {part}\n" for part in parts if part.partition("(")[0] in _CONDITIONS)
