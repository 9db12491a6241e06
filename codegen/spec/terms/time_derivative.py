"""u_t, which makes each implicit step a stationary problem."""

from typing import Any, NamedTuple

from sympy import Expr, Symbol

from codegen.errors import ProblemError
from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.expressions import expression, real_symbol
from codegen.spec.terms.term import Jet, Term


class Span(NamedTuple):
    """Time runs from `start` to `end`, and so backwards if that is less."""

    symbol: Symbol
    start: Expr
    end: Expr


class TimeDerivative(Term):
    """In a step it is rate (u - past). The stepper's formula gives those two."""

    name, role, letter, is_linear = "time", "time", r"\delta_t", True

    def __init__(self, written: Any) -> None:
        try:
            [(symbol, (start, end))] = written.items()
        except (AttributeError, TypeError, ValueError):
            raise ProblemError("Write time={t: (start, end)}.", "time") from None
        ends = (expression(value, "An end of time", "time") for value in (start, end))
        self.span = Span(real_symbol(symbol, "The time", "time"), *ends)
        if self.span.start == self.span.end:
            raise ProblemError(f"time starts and ends at {start}. The two must differ.", "time")

    def expressions(self) -> list[Expr]:
        return [self.span.start, self.span.end]

    def at(self, jet: Jet) -> Expr:
        return jet.rate

    def discretise(self, stencil: Stencil) -> Expr:
        rate, past = stencil.input("rate", False, nonnegative=True), stencil.input("past", True)
        return stencil.define("change", rate * (stencil.u - past))
