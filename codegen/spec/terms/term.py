"""What a term of the equation knows of itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import sympy
from sympy import Basic, Expr, Symbol
from sympy.codegen.cfunctions import expm1, log1p

from codegen.errors import ProblemError
from codegen.runtime.problem.description import Role
from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.laws import Law, Slope

U = sympy.Dummy("u", real=True)  # the solution's value, for a term whose user names no symbol


class Jet(NamedTuple):
    """A function at which terms are evaluated. `compose` puts a value into a law."""

    u: Expr
    squared_slope: Expr
    rate: Expr  # u_t, in the direction in which time runs
    compose: Callable[[LawTerm, Expr], Expr]


class Function(NamedTuple):
    """One that the generated module will have: of a point and, if there is one, a `variable`."""

    name: str
    doc: str
    value: Expr
    variable: Symbol | None = None


class Term:
    """Made from the value of the keyword `name` of `Problem`. Its `role` says where it stands."""

    name: ClassVar[str]
    role: ClassVar[Role]
    letter: ClassVar[str]  # in LaTeX
    is_linear: ClassVar[bool] = False  # in u, so that one Jacobian serves all steps in time
    variable: Symbol | None = None  # which stands for u or |Du| in its expressions
    expr: Expr

    def __init__(self, written: Any) -> None:
        raise NotImplementedError

    @property
    def novelty(self) -> str | None:
        """What to call it, if the paper's schemes cannot take it."""
        return self.name

    def expressions(self) -> list[Expr]:
        """Everything that it is made of."""
        return [self.expr]

    def at(self, jet: Jet) -> Expr:
        """Its value at a manufactured solution."""
        raise NotImplementedError

    def discretise(self, stencil: Stencil) -> Expr:
        """Its value at one node, in the stencil's u, differences and inputs."""
        raise NotImplementedError

    def functions(self) -> Iterator[Function]:
        """The data that the runtime samples."""
        return iter(())


class LawTerm(Term):
    """A function of x, t and one more `variable`: u if its role is "value", and otherwise |Du|."""

    variable: Symbol

    def __init__(self, written: Any) -> None:
        kind, symbol, meaning = (Law, "v", "u") if self.role == "value" else (Slope, "p", "|Du|")
        if not isinstance(written, kind):
            raise ProblemError(
                f"Write {self.name}={kind.__name__}({symbol}, expr), in which the symbol {symbol} "
                f"stands for {meaning}.",
                self.name,
            )
        self.variable, self.expr = getattr(written, symbol), written.expr

    def at(self, jet: Jet) -> Expr:
        return jet.compose(self, jet.u if self.role == "value" else sympy.sqrt(jet.squared_slope))

    def functions(self) -> Iterator[Function]:
        yield Function(f"{self.name}_law", f"The {self.name}.", self.accurate(), self.variable)

    def accurate(self) -> Expr:
        """With log(1 + a) and exp(a) - 1 in the forms that stay accurate for small a."""

        def is_near_exponential(part: Basic) -> bool:
            constant, rest = part.as_coeff_Add() if part.is_Add else (0, part)
            return abs(constant) == 1 and isinstance(-constant * rest, sympy.exp)

        def exponential(part: Expr) -> Expr:
            constant, rest = part.as_coeff_Add()
            return -constant * expm1(*(-constant * rest).args)

        law = self.expr.replace(
            lambda part: isinstance(part, sympy.log) and part.args[0].as_coeff_Add()[0] == 1,
            lambda part: log1p(part.args[0] - 1),
        )
        return law.replace(is_near_exponential, exponential)
