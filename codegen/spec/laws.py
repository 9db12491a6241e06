"""Parts of the equation that depend on the solution: on its sign, its value or its slope."""

from collections.abc import Sequence
from typing import Any

from sympy import Expr, Piecewise, Symbol

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.expressions import expression, real_symbol
from codegen.spec.operators import Operator


def exponent(value: Any, label: str = "theta") -> Expr:
    """An expression for θ. One that is not a number is checked where it is evaluated."""
    theta = expression(value, label, "theta")
    if theta.is_number and not (theta + 1).is_positive:
        raise ProblemError(f"{label} = {theta}, but θ must be a real number above -1.", "theta")
    return theta


class TwoPhase(Written):
    """A θ, or an F, that switches with the sign of the solution: a free transmission problem.

    Args:
        positive: The exponent, or the operator, where u > 0.
        negative: The one where u < 0.

    Raises:
        ProblemError: If one is an operator and the other is not, or an exponent is not above -1.

    Examples:
        >>> from sympy import log, symbols
        >>> from codegen import Box, Linear, Problem, TwoPhase, build
        >>> x = symbols("x")
        >>> theta = TwoPhase(positive=2, negative=4)
        >>> problem = Problem(Box({x: (0.5, 1.5)}), Linear(1), theta, exact=log(x))
        >>> build(problem).solve().error < 0.01
        True
    """

    def __init__(self, positive: Any, negative: Any) -> None:
        self.holds_operators = isinstance(positive, Operator)
        if self.holds_operators != isinstance(negative, Operator):
            raise ProblemError(
                "TwoPhase takes two exponents, for theta, or two operators, for F. Write a "
                "matrix A as Linear(A)."
            )
        self.positive, self.negative = (
            (positive, negative)
            if self.holds_operators
            else (
                exponent(positive, "The positive phase's theta"),
                exponent(negative, "The negative phase's theta"),
            )
        )

    def __call__(self, u: Expr, coordinates: Sequence[Symbol] | None = None) -> Expr:
        """Its value at the unknown u, for an `equation`."""
        parts = self.positive, self.negative
        above, below = (F(u, coordinates) for F in parts) if self.holds_operators else parts
        return Piecewise((above, u > 0), (below, True))


class Law(Written):
    """A function of the solution's value, for `theta` or `reaction`.

    Args:
        v: The symbol that stands for u.
        expr: An expression in that symbol, and in the coordinates if you like.

    Raises:
        ProblemError: If `v` is not a symbol.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Law, Linear, Problem, build
        >>> x, v = symbols("x v")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), reaction=Law(v, v), f=0, g=1)
        >>> round(build(problem).solve().at(0), 4)  # -u'' + u = 0, so this is 1 / cosh(1)
        0.6481
    """

    def __init__(self, v: Symbol, expr: Any) -> None:
        self.v = real_symbol(v, "The first argument of Law", None)
        self.expr = expression(expr, "The second argument of Law", None)

    def at(self, value: Expr) -> Expr:
        """The law at that value of u."""
        return self.expr.xreplace({self.v: value})


class Slope(Written):
    """A function of the solution's slope |Du|, for `degeneracy` or `hamiltonian`.

    Args:
        p: The symbol that stands for |Du|.
        expr: An expression in that symbol, and in the coordinates if you like.

    Raises:
        ProblemError: If `p` is not a symbol.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, Slope, build
        >>> x, p = symbols("x p")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(0), hamiltonian=Slope(p, p), f=1, g=0)
        >>> round(build(problem).solve().at(0.25), 6)  # the distance from the nearer end
        0.75
    """

    def __init__(self, p: Symbol, expr: Any) -> None:
        self.p = real_symbol(p, "The first argument of Slope", None)
        self.expr = expression(expr, "The second argument of Slope", None)
