"""Exponents that depend on the solution."""

from typing import Any

from sympy import Expr, Symbol

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.expressions import expression, real_symbol


def exponent(value: Any, label: str = "theta") -> Expr:
    """An expression for θ. One that is not a number is checked where it is evaluated."""
    theta = expression(value, label, "theta")
    if theta.is_number and not theta.is_nonnegative:
        raise ProblemError(f"{label} = {theta}, but θ must be a real number, at least 0.", "theta")
    return theta


class TwoPhase(Written):
    """θ is `positive` where u > 0 and `negative` where u < 0: the free transmission problem.

    >>> TwoPhase(positive=2, negative=4)
    """

    def __init__(self, positive: Any, negative: Any) -> None:
        self.positive = exponent(positive, "The positive phase's theta")
        self.negative = exponent(negative, "The negative phase's theta")


class Law(Written):
    """θ is `expr`, in which the symbol `v` stands for the solution's value.

    >>> Law(v, 2 + tanh(5 * v))
    """

    def __init__(self, v: Symbol, expr: Any) -> None:
        self.v = real_symbol(v, "The first argument of Law", "theta")
        self.expr = exponent(expr)
