"""What an equation is written with, beside SymPy's own functions.

Derivatives stay unevaluated. SymPy would take the unknown to be complex, and would lose the jumps
of a coefficient.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from codegen.errors import ProblemError
from codegen.spec.controls import control_sets
from codegen.spec.family import ControlSet


def coordinates_of(e: Any, named: Sequence[Symbol] | None) -> list[Symbol]:
    """Those that are `named`, or else the unknown function's."""
    if named is not None:
        return [named] if isinstance(named, Symbol) else list(named)
    arguments = {u.args for u in sympy.sympify(e, strict=True).atoms(AppliedUndef)}
    if len(arguments) != 1 or not all(x.is_Symbol for x in next(iter(arguments))):
        raise ProblemError(
            f"The coordinates cannot be told from {e}, which should hold one unknown function "
            "such as u(x, y). Give them as a second argument, as in gradient(e, [x, y])."
        )
    return [x for x in arguments.pop() if x.name != "t"]


def _partial(e: Any, x: Symbol) -> Expr:
    e = sympy.sympify(e, strict=True)
    return sympy.Derivative(e, x) if e.has(AppliedUndef) else e.diff(x)


def gradient(e: Expr, coordinates: Sequence[Symbol] | None = None) -> sympy.Matrix:
    """The vector of first derivatives.

    Args:
        e: An expression, usually the unknown function.
        coordinates: Those to differentiate in. By default they are the arguments of the unknown
            function, but for one named `t`.

    Returns:
        A SymPy column, so that `gradient(u).norm()` is |Du|.

    Raises:
        ProblemError: If there is no unknown function to take the coordinates from.

    Examples:
        >>> from sympy import Eq, Function, symbols
        >>> from codegen import Box, Problem, build, gradient
        >>> x, a = symbols("x a")
        >>> u = Function("u")(x)
        >>> equation = Eq(gradient(u).norm(), 2)
        >>> round(build(Problem(Box({x: (-1, 1)}), equation=equation, g=0)).solve().at(0), 4)
        2.0
    """
    return sympy.Matrix([_partial(e, x) for x in coordinates_of(e, coordinates)])


def divergence(v: Any, coordinates: Sequence[Symbol] | None = None) -> Expr:
    """The sum of each entry's derivative along its own coordinate.

    Args:
        v: A vector, with one entry for each coordinate.
        coordinates: Those to differentiate in. By default they are the arguments of the unknown
            function, but for one named `t`.

    Returns:
        An expression.

    Raises:
        ProblemError: If the vector has another length, or the coordinates cannot be told.

    Examples:
        >>> from sympy import Eq, Function, symbols
        >>> from codegen import Box, Problem, build, divergence
        >>> x, a = symbols("x a")
        >>> u = Function("u")(x)
        >>> equation = Eq(-divergence([4 * u.diff(x)]), 2)
        >>> round(build(Problem(Box({x: (-1, 1)}), equation=equation, g=0)).solve().at(0), 4)
        0.25
    """
    entries = sympy.Matrix(sympy.flatten([v]))
    axes = coordinates_of(entries, coordinates)
    if len(entries) != len(axes):
        raise ProblemError(
            f"divergence needs a vector with one entry for each of {axes}, not {len(entries)}."
        )
    return sympy.Add(*map(_partial, entries, axes))


def laplacian(e: Expr, coordinates: Sequence[Symbol] | None = None) -> Expr:
    """Δe, the divergence of the gradient.

    Args:
        e: An expression, usually the unknown function.
        coordinates: Those to differentiate in. By default they are the arguments of the unknown
            function, but for one named `t`.

    Returns:
        An expression.

    Raises:
        ProblemError: If there is no unknown function to take the coordinates from.

    Examples:
        >>> from sympy import Eq, Function, symbols
        >>> from codegen import Box, Problem, build, laplacian
        >>> x, a = symbols("x a")
        >>> u = Function("u")(x)
        >>> equation = Eq(-laplacian(u), 2)
        >>> round(build(Problem(Box({x: (-1, 1)}), equation=equation, g=0)).solve().at(0), 4)
        1.0
    """
    axes = coordinates_of(e, coordinates)
    return divergence(gradient(e, axes), axes)


class OverControls(Expr):
    """Its arguments are the expression and, for each control, (symbol, is_interval, *values)."""

    role: ClassVar[str]
    is_commutative = True

    def __new__(cls, e: Any, controls: Any) -> Self:
        if not isinstance(controls, sympy.Tuple):
            sets = zip(control_sets(controls, cls.role), controls or (), strict=True)
            controls = sympy.Tuple(*((key, int(c.is_interval), *c.values) for c, key in sets))
        return super().__new__(cls, sympy.sympify(e, strict=True), controls)

    @property
    def free_symbols(self) -> set[Symbol]:
        bound = {control.symbol.name for control in self.controls()}
        return {symbol for symbol in super().free_symbols if symbol.name not in bound}

    def controls(self) -> list[ControlSet]:
        """With their sets."""
        return [ControlSet(c[0], self.role, tuple(c[2:]), c[1] == 1) for c in self.args[1]]

    def _latex(self, printer: Any) -> str:
        names = ", ".join(printer._print(control.symbol) for control in self.controls())
        return rf"\{self.role}_{{{names}}} \left({printer._print(self.args[0])}\right)"


class Sup(OverControls):
    """The greatest value of an expression over some controls.

    Args:
        e: An expression in the unknown function and the controls.
        controls: `{symbol: values}`. The values are a list or an `Interval`.

    Raises:
        ProblemError: If a set of values is empty, or is not a list.

    Examples:
        >>> from sympy import Eq, Function, symbols
        >>> from codegen import Box, Problem, build, Sup, laplacian
        >>> x, a = symbols("x a")
        >>> u = Function("u")(x)
        >>> equation = Eq(Sup(-a * laplacian(u), {a: [1, 4]}), 2)
        >>> round(build(Problem(Box({x: (-1, 1)}), equation=equation, g=0)).solve().at(0), 4)
        0.25
    """

    role = "sup"

    def __init__(self, e: Expr, controls: Mapping[Symbol, Any]) -> None:
        pass


class Inf(OverControls):
    """The least value of an expression over some controls.

    Args:
        e: An expression in the unknown function and the controls.
        controls: `{symbol: values}`. The values are a list or an `Interval`.

    Raises:
        ProblemError: If a set of values is empty, or is not a list.

    Examples:
        >>> from sympy import Eq, Function, symbols
        >>> from codegen import Box, Problem, build, Inf, laplacian
        >>> x, a = symbols("x a")
        >>> u = Function("u")(x)
        >>> equation = Eq(Inf(-a * laplacian(u), {a: [1, 4]}), 2)
        >>> round(build(Problem(Box({x: (-1, 1)}), equation=equation, g=0)).solve().at(0), 4)
        1.0
    """

    role = "inf"

    def __init__(self, e: Expr, controls: Mapping[Symbol, Any]) -> None:
        pass


class Extreme(Expr):
    """Pucci's operator. Its arguments are u, λ, Λ, 1 for a sup or else 0, and the coordinates."""

    is_commutative = True

    def _latex(self, printer: Any) -> str:
        u, lam, Lam = map(printer._print, self.args[:3])
        kind = "sup" if self.args[3] else "inf"
        return (
            rf"\{kind}_{{{lam} I \le A \le {Lam} I}} \left(-\operatorname{{tr}}(A D^2 {u})\right)"
        )
