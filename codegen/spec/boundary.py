"""Conditions on parts of the boundary."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy
from sympy import Basic, Expr
from sympy.logic.boolalg import Boolean

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.expressions import canonical, expression


class Robin(Written):
    """A condition for `boundary`: the outward derivative of u, plus `a u`, is `value`.

    Args:
        a: At least 0.
        value: By default, that of the problem's `exact`.

    Raises:
        ProblemError: If `a` is negative.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, Robin, build
        >>> x = symbols("x")
        >>> ends = {x <= 0: 100, x >= 1: Robin(1, 20)}  # a rod that is cooled by air at 20 degrees
        >>> round(build(Problem(Box({x: (0, 1)}), Linear(1), f=0, boundary=ends)).solve().at(1), 4)
        60.0
    """

    def __init__(self, a: Any, value: Any = None) -> None:
        self.a = expression(a, "Robin's a", "boundary")
        self.value = None if value is None else expression(value, "A flux", "boundary")
        if self.a.is_negative:
            raise ProblemError(f"Robin needs a ≥ 0, not {a}, or u need not be unique.", "boundary")


class Neumann(Robin):
    """A condition for `boundary`: the outward derivative of u is `flux`.

    Args:
        flux: By default, that of the problem's `exact`. For an insulated wall, give 0.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Neumann, Problem, build
        >>> x = symbols("x")
        >>> ends = {x <= 0: Neumann(0), x >= 1: 0}
        >>> round(build(Problem(Box({x: (0, 1)}), Linear(1), f=2, boundary=ends)).solve().at(0), 4)
        1.0
    """

    def __init__(self, flux: Any = None) -> None:
        super().__init__(0, flux)


class Part(NamedTuple):
    """Where `condition` holds, u is `value` or, if there is an `a`, has that Robin condition."""

    condition: Basic
    value: Expr | None
    a: Expr | None = None

    def expressions(self) -> list[Basic]:
        """Everything that it is made of."""
        return [part for part in self if part is not None]


def read_parts(boundary: Any, has_exact: bool) -> list[Part]:
    """In the order given, since the first that holds is taken."""
    if not isinstance(boundary, Mapping | None):
        raise ProblemError("Write boundary={Eq(x, 0): Neumann(0), y >= 1: 100}.", "boundary")
    parts = []
    for key, given in (boundary or {}).items():
        condition = sympy.sympify(key) if isinstance(key, bool) else key
        if not isinstance(condition, Boolean) or condition.is_Symbol:
            raise ProblemError(
                f"A key of boundary must be a condition such as x <= 0, not {key!r}.", "boundary"
            )
        if condition is sympy.false:
            raise ProblemError(
                "A condition of boundary is False, and so matches no part of it. Python's == "
                "compares forms: write Eq(x, 0), with symbols that may take that value.",
                "boundary",
            )
        if not isinstance(given, Robin):
            parts.append(
                Part(canonical(condition), expression(given, "A boundary value", "boundary"))
            )
        elif given.value is None and not has_exact:
            raise ProblemError(
                f"The flux where {condition} has no value, and there is no exact to take it from. "
                "Give one, as in Neumann(0).",
                "boundary",
            )
        else:
            parts.append(Part(canonical(condition), given.value, given.a))
    return parts
