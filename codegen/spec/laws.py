"""Parts of the equation that depend on the solution: on its sign, its value or its slope."""

from typing import Any

from sympy import Expr, Symbol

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
    """θ, or F, is `positive` where u > 0 and `negative` where u < 0: free transmission.

    >>> TwoPhase(positive=2, negative=4), TwoPhase(positive=Linear(1), negative=Pucci(1, 3))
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


class Law(Written):
    """θ, or a reaction, is `expr`, in which the symbol `v` stands for the solution's value.

    >>> Law(v, 2 + tanh(5 * v)), Law(v, 18 * Max(v, 0) ** 0.5)
    """

    def __init__(self, v: Symbol, expr: Any) -> None:
        self.v = real_symbol(v, "The first argument of Law", None)
        self.expr = expression(expr, "The second argument of Law", None)

    def at(self, value: Expr) -> Expr:
        """The law at that value of u."""
        return self.expr.xreplace({self.v: value})


class Slope(Written):
    """A degeneracy, or a Hamiltonian, is `expr`, in which the symbol `p` stands for |Du|.

    >>> Slope(p, p + (1 + x) * p**3)
    """

    def __init__(self, p: Symbol, expr: Any) -> None:
        self.p = real_symbol(p, "The first argument of Slope", None)
        self.expr = expression(expr, "The second argument of Slope", None)
