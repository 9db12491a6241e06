"""Domains. Each is a bounding box and a condition that cuts it down."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy import Basic, Expr, Symbol
from sympy.logic.boolalg import Boolean, BooleanFunction

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.expressions import canonical, expression, real_symbol

_INEQUALITIES = (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)


class Domain(Written):
    """The points of the box `sides` that satisfy `condition`."""

    coordinates: tuple[Symbol, ...]
    sides: tuple[tuple[Expr, Expr], ...]
    condition: Boolean = sympy.true
    is_convex = True
    periodic: tuple[Symbol, ...] = ()

    def closure(self) -> Boolean:
        """The condition with every inequality made weak."""
        weak = {r: r.weak for r in self.condition.atoms(sympy.Lt, sympy.Gt)}
        return self.condition.xreplace(weak)

    def _set_sides(self, sides: Mapping[Any, tuple[Expr, Expr]]) -> None:
        self.coordinates = tuple(real_symbol(x, "A coordinate", "domain") for x in sides)
        self.sides = tuple(sides.values())
        if len(set(self.coordinates)) < len(sides):
            raise ProblemError("Two coordinates have the same name. Rename one.", "domain")
        for x, (lo, hi) in sides.items():
            if (lo.free_symbols | hi.free_symbols) & set(self.coordinates):
                raise ProblemError(f"The limits of {x} hold a coordinate. Use a Region.", "domain")
            if lo.is_number and hi.is_number:
                _check_side(x, lo, hi)


class Box(Domain):
    """An interval, a rectangle or a box.

    Args:
        sides: `{symbol: (lo, hi)}` for one to three coordinates, in the order of the arrays' axes.
        periodic: The coordinates along which the domain wraps round.

    Raises:
        ProblemError: If a side is empty, or its ends hold a coordinate.

    Examples:
        >>> from sympy import pi, symbols
        >>> from codegen import Box
        >>> x, y = symbols("x y")
        >>> Box({x: (-1, 1), y: (0, 2 * pi)}, periodic=[y]).sides
        ((-1, 1), (0, 2*pi))
    """

    def __init__(self, sides: Mapping[Symbol, Any], periodic: Any = ()) -> None:
        _check_keys(sides, "Box({x: (lo, hi), ...})")
        self._set_sides({x: _side(x, limits) for x, limits in sides.items()})
        listed = periodic if isinstance(periodic, list | tuple | set | frozenset) else [periodic]
        wrapped = {real_symbol(x, "A periodic axis", "domain") for x in listed}
        if strangers := wrapped.difference(self.coordinates):
            raise ProblemError(
                f"The periodic axis {strangers.pop()} is not one of the box's.", "domain"
            )
        self.periodic = tuple(x for x in self.coordinates if x in wrapped)


class Ball(Domain):
    """An interval, a disc or a ball.

    Args:
        centre: `{symbol: value}` for one to three coordinates, in the order of the arrays' axes.
        radius: A positive number.

    Raises:
        ProblemError: If the radius is not positive.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Ball
        >>> x, y = symbols("x y")
        >>> Ball({x: 0, y: 0}, 2).condition
        x**2 + y**2 <= 4
    """

    def __init__(self, centre: Mapping[Symbol, Any], radius: Any) -> None:
        _check_keys(centre, "Ball({x: 0, y: 0}, radius)")
        radius = expression(radius, "The radius", "domain")
        if radius.is_number and not radius.is_positive:
            raise ProblemError(
                f"The domain is empty: its radius is {radius}. Make it positive.", "domain"
            )
        middle = {x: expression(c, f"The centre's {x}", "domain") for x, c in centre.items()}
        self._set_sides({x: (c - radius, c + radius) for x, c in middle.items()})
        offsets = zip(self.coordinates, middle.values(), strict=True)
        self.condition = sum((x - c) ** 2 for x, c in offsets) <= radius**2


class Region(Domain):
    """The part of a box in which some inequalities hold. It may have holes and several pieces.

    Args:
        condition: Inequalities in the coordinates, each in brackets, joined by `&`, `|` and `~`.
        within: The `Box`, or other domain, that they cut down.

    Raises:
        ProblemError: If the condition is not of that form, or never holds.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Region
        >>> x, y = symbols("x y")
        >>> l_shape = Region((x < 0) | (y < 0), within=Box({x: (-1, 1), y: (-1, 1)}))
        >>> l_shape.sides
        ((-1, 1), (-1, 1))
    """

    is_convex = False

    def __init__(self, condition: Any, within: Domain) -> None:
        if not isinstance(within, Domain):
            raise ProblemError("A Region needs within=Box({x: (lo, hi), ...}).", "domain")
        if isinstance(condition, bool):
            condition = sympy.sympify(condition)
        if not _is_condition(condition):
            raise ProblemError(
                f"A Region's condition must be inequalities joined by &, | and ~, not {condition}.",
                "domain",
            )
        self.coordinates = within.coordinates
        self.sides = within.sides
        self.periodic = within.periodic
        self.condition = sympy.to_nnf(canonical(condition) & within.condition, simplify=False)
        if self.condition is sympy.false:
            raise ProblemError(
                "The domain is empty: its condition never holds. Correct it.", "domain"
            )


def _is_condition(value: Any) -> bool:
    if isinstance(value, BooleanFunction):
        return all(map(_is_condition, value.args))
    return isinstance(value, _INEQUALITIES) or (
        isinstance(value, Basic) and value in (sympy.true, sympy.false)
    )


def _check_keys(mapping: Any, form: str) -> None:
    if not isinstance(mapping, Mapping) or not 1 <= len(mapping) <= 3:
        raise ProblemError(f"Write {form}, with one to three coordinates.", "domain")


def _side(x: Any, limits: Any) -> tuple[Expr, Expr]:
    try:
        lo, hi = limits.args[:2] if isinstance(limits, sympy.Interval) else limits
    except (TypeError, ValueError):
        raise ProblemError(
            f"The side for {x} must be (lo, hi), not {limits!r}.", "domain"
        ) from None
    return expression(lo, f"The lower limit of {x}", "domain"), expression(
        hi, f"The upper limit of {x}", "domain"
    )


def _check_side(x: Symbol, lo: Expr, hi: Expr) -> None:
    if not (lo.is_real and hi.is_real and lo < hi):
        raise ProblemError(
            f"The domain is empty: {x} runs from {lo} to {hi}. It needs lo < hi.", "domain"
        )
