"""The factor σ on F: the paper's |Du|^θ, or any law of |Du|."""

from collections.abc import Iterator
from typing import Any

import sympy
from sympy import Expr

from codegen.errors import ProblemError
from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.laws import Law, Slope, TwoPhase, exponent
from codegen.spec.nodes import Larger, Magnitude, Where, by_phase
from codegen.spec.terms.term import Function, Jet, LawTerm, Term


class Factor(Term):
    """What both kinds share, where σ F is not divided by σ."""

    def of_slope(self, stencil: Stencil, slope: Expr) -> Expr:
        """σ in a kernel's operations."""
        raise NotImplementedError

    def discretise(self, stencil: Stencil) -> Expr:
        spread = stencil.input("spread", per_node=True, nonnegative=True)
        return self._rounded(stencil, spread * Magnitude(stencil.operator), "")

    def balance(self, stencil: Stencil, source: Expr) -> Expr:
        """σ F - source, while `preconditioning` is 0. Newton sets it, for a straighter function.

        The threshold is then raised towards the one that the source calls for, and a large σ is
        divided out. Neither changes the sign.
        """
        top, sigma, spread = map(stencil.named, ("top", "sigma", "spread"))
        preconditioning = stencil.input("preconditioning", False, nonnegative=True)
        root = stencil.input("root", per_node=True, positive=True)
        extent = stencil.define("extent", Larger(top, stencil.named("least_slope")), positive=True)
        shortfall = Larger(spread * Magnitude(source) / (sigma * extent), 1)
        gain = stencil.define("shortfall", shortfall, positive=True) ** root
        gain = stencil.define("growth", gain, positive=True)
        raised = self._rounded(
            stencil, top + Where(0, preconditioning, 0, extent * (gain - 1)), "raised_"
        )
        divisor = stencil.define("divisor", Larger(1, preconditioning * raised), positive=True)
        return (raised * stencil.operator - source) / divisor

    def _rounded(self, stencil: Stencil, threshold: Expr, prefix: str) -> Expr:
        """σ at p, but for a parabola below the threshold, where σ′ F outweighs the diffusion."""
        p = stencil.slope()
        top = stencil.define(f"{prefix}top", Larger(p, threshold), positive=True)
        rounded = stencil.define(f"{prefix}rounded", (p * (p / top) + top) / 2, positive=True)
        least = stencil.input("least_slope", False, positive=True)  # σ(0) may be 0 or infinite
        slope = stencil.define(f"{prefix}slope", sympy.sqrt(rounded**2 + least**2), positive=True)
        return stencil.define(f"{prefix}sigma", self.of_slope(stencil, slope), positive=True)


class Degeneracy(Factor, LawTerm):
    """σ(x, |Du|)"""

    name, role, letter = "degeneracy", "factor", r"\sigma"

    def of_slope(self, stencil: Stencil, slope: Expr) -> Expr:
        return stencil.lowered(self)(slope)


class Power(Factor):
    """|Du|^θ, where θ is an expression, or follows the sign or the value of u."""

    name, role, letter = "theta", "power", r"\theta"

    def __init__(self, written: Any) -> None:
        if isinstance(written, Slope):
            raise ProblemError(
                "A law of |Du| is given as degeneracy=Slope(...), not theta.", "theta"
            )
        if isinstance(written, TwoPhase) and written.holds_operators:
            raise ProblemError("A TwoPhase of operators is given as F, not theta.", "theta")
        if isinstance(written, Law):
            exponent(written.expr)
            self.variable = written.v
        self.theta = written if isinstance(written, TwoPhase | Law) else exponent(written)

    @property
    def novelty(self) -> str | None:
        is_negative = any(theta.is_number and theta < 0 for theta in self.expressions())
        return "a negative theta" if is_negative else None

    def expressions(self) -> list[Expr]:
        return [function.value for function in self.functions()]

    def functions(self) -> Iterator[Function]:
        if isinstance(theta := self.theta, TwoPhase):
            yield Function("theta_positive", "θ where u > 0.", theta.positive)
            yield Function("theta_negative", "θ where u < 0.", theta.negative)
        else:
            yield Function("theta", "θ.", theta.expr if self.variable else theta, self.variable)

    def at(self, jet: Jet) -> Expr:
        if isinstance(theta := self.theta, TwoPhase):
            theta = by_phase(jet.u, theta.positive, theta.negative)
        return jet.squared_slope ** ((theta.at(jet.u) if isinstance(theta, Law) else theta) / 2)

    def discretise(self, stencil: Stencil) -> Expr:
        return sympy.S.One if stencil.theta == 0 else super().discretise(stencil)

    def of_slope(self, stencil: Stencil, slope: Expr) -> Expr:
        return slope**stencil.theta
