"""Conditions on parts of the boundary."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy
from sympy import Basic, Expr, MatrixBase
from sympy.logic.boolalg import Boolean
from sympy.utilities.iterables import iterable

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.expressions import canonical, expression


class Robin(Written):
    """A condition for `boundary`: the outward derivative of u, plus `a u`, is `value`.

    Args:
        a: At least 0.
        value: By default, that of the problem's `exact`.
        direction: A vector that points out of the domain. The derivative is then its dot product
            with Du. By default it is the unit normal.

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

    def __init__(self, a: Any, value: Any = None, direction: Any = None) -> None:
        self.a = expression(a, "Robin's a", "boundary")
        self.value = None if value is None else expression(value, "A flux", "boundary")
        self.direction = None if direction is None else _vector(direction)
        if self.a.is_negative:
            raise ProblemError(f"Robin needs a ≥ 0, not {a}, or u need not be unique.", "boundary")


class Neumann(Robin):
    """A condition for `boundary`: the outward derivative of u is `flux`.

    Args:
        flux: By default, that of the problem's `exact`. For an insulated wall, give 0.
        direction: As for `Robin`.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Neumann, Problem, build
        >>> x = symbols("x")
        >>> ends = {x <= 0: Neumann(0), x >= 1: 0}
        >>> round(build(Problem(Box({x: (0, 1)}), Linear(1), f=2, boundary=ends)).solve().at(0), 4)
        1.0
    """

    def __init__(self, flux: Any = None, direction: Any = None) -> None:
        super().__init__(0, flux, direction)


class StateConstraint(Written):
    """A condition for `boundary`: the state may not leave, so u needs no datum there.

    Only the controls that stay inside are allowed there, and a solve refuses a place that has none.
    It is also the open edge of an eikonal problem, by which the front leaves.

    Examples:
        >>> from sympy import Interval, symbols
        >>> from codegen import Box, Control, Isaacs, Problem, StateConstraint, build
        >>> x, a = symbols("x a")
        >>> F = Isaacs(Control(0, drift=[a], cost=1), sup={a: Interval(-2, 2)})  # the least time
        >>> ends = {x <= 0: 0, x >= 1: StateConstraint()}
        >>> round(build(Problem(Box({x: (0, 1)}), F, f=0, boundary=ends)).solve().at(1), 4)
        0.5
    """


class Part(NamedTuple):
    """Where `condition` holds, u is `value` or, if there is an `a`, has that Robin condition."""

    condition: Basic
    value: Expr | None
    a: Expr | None = None
    direction: tuple[Expr, ...] = ()
    is_constraint: bool = False

    @property
    def is_open(self) -> bool:
        """Whether u has no value there."""
        return self.is_constraint or self.a is not None

    def expressions(self) -> list[Basic]:
        """Everything that it is made of."""
        return [part for part in (*self[:3], *self.direction) if part is not None]


def _vector(direction: Any) -> tuple[Expr, ...]:
    entries = direction if iterable(direction) or isinstance(direction, MatrixBase) else [direction]
    return tuple(expression(entry, "A flux's direction", "boundary") for entry in entries)


def read_parts(boundary: Any, has_exact: bool, dimension: int) -> list[Part]:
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
        if given is StateConstraint or isinstance(given, StateConstraint):
            parts.append(Part(canonical(condition), None, is_constraint=True))
        elif not isinstance(given, Robin):
            parts.append(
                Part(canonical(condition), expression(given, "A boundary value", "boundary"))
            )
        elif given.value is None and not has_exact:
            raise ProblemError(
                f"The flux where {condition} has no value, and there is no exact to take it from. "
                "Give one, as in Neumann(0).",
                "boundary",
            )
        elif given.direction is not None and len(given.direction) != dimension:
            raise ProblemError(
                f"The direction of the flux where {condition} has {len(given.direction)} entries. "
                f"Give one for each of the {dimension} coordinates.",
                "boundary",
            )
        else:
            parts.append(Part(canonical(condition), given.value, given.a, given.direction or ()))
    return parts
