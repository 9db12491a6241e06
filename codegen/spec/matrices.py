"""Reading matrices and vectors in any of the forms that people write them."""

import itertools
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from codegen.errors import ProblemError
from codegen.spec.expressions import expression

_ROUNDING = 1e-13  # the asymmetry that R @ D @ R.T can have, beside the diagonal


def read_matrix(value: Any, name: str, dimension: int) -> tuple[tuple[Expr, ...], ...]:
    """A symmetric matrix of that size. A scalar is that multiple of the identity."""
    array = _as_array(value)
    label = f"An entry of {name}"
    if array.ndim == 0:
        scalar = expression(array.item(), label, "F")
        return tuple(
            tuple(scalar * int(i == j) for j in range(dimension)) for i in range(dimension)
        )
    if array.shape != (dimension, dimension):
        raise ProblemError(
            f"The size of {name} is {' × '.join(map(str, array.shape))}, but the domain has "
            f"dimension {dimension}. Give a {dimension} × {dimension} matrix, or a scalar.",
            "F",
        )
    rows = [[expression(entry, label, "F") for entry in row] for row in array]
    for i, j in itertools.combinations(range(dimension), 2):
        if not _agree(rows[i][j], rows[j][i], rows[i][i] + rows[j][j]):
            raise ProblemError(
                f"{name.capitalize()} is not symmetric: row {i + 1} has {rows[i][j]} in column "
                f"{j + 1}, and row {j + 1} has {rows[j][i]} in column {i + 1}. Use (A + A.T) / 2.",
                "F",
            )
        rows[j][i] = rows[i][j]
    return tuple(map(tuple, rows))


def read_vector(value: Any, name: str, dimension: int) -> tuple[Expr, ...]:
    """A drift with one entry for each coordinate."""
    entries = _as_array(value).ravel()
    if entries.size != dimension:
        raise ProblemError(
            f"The drift of {name} has {entries.size} entries. Give {dimension}, one for each "
            "coordinate.",
            "F",
        )
    return tuple(expression(entry, f"The drift of {name}", "F") for entry in entries)


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, sympy.MatrixExpr):
        value = value.as_explicit()
    return np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)


def _agree(upper: Expr, lower: Expr, size: Expr) -> bool:
    """Equal, or so to rounding at several points. SymPy's own test for zero can hang."""
    if upper == lower:
        return True
    symbols = sorted(upper.free_symbols | lower.free_symbols | size.free_symbols, key=str)
    for values in np.random.default_rng(0).uniform(-2, 2, (12 if symbols else 1, len(symbols))):
        point = dict(zip(symbols, map(sympy.Float, values), strict=True))
        try:
            a, b, scale = (complex(part.xreplace(point)) for part in (upper, lower, size))
        except (TypeError, ValueError):
            return False
        if abs(a - b) > _ROUNDING * (abs(a) + abs(scale)):
            return False
    return True
