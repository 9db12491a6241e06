"""Obstacles, which make the equation a variational inequality."""

from collections.abc import Iterator
from typing import Any, ClassVar

from sympy import Expr

from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.expressions import expression
from codegen.spec.nodes import Extremum, Larger, Smaller
from codegen.spec.terms.term import Function, Term


class Obstacle(Term):
    """G_h becomes the `choice` between the equation's row and the obstacle's."""

    role = "bound"
    choice: ClassVar[type[Extremum]]

    def __init__(self, written: Any) -> None:
        self.expr = expression(written, self.name, self.name)

    def discretise(self, stencil: Stencil) -> Expr:
        """Its row has the size of the equation's, or Newton's line search would hardly see it."""
        gap = stencil.u - stencil.input(self.name, per_node=True)
        return stencil.input("stiffness", False, positive=True) * gap

    def functions(self) -> Iterator[Function]:
        yield Function(self.name, f"The {self.name} obstacle.", self.expr)


class Lower(Obstacle):
    """u ≥ ψ₋"""

    name, letter, choice = "lower", r"\psi_-", Smaller


class Upper(Obstacle):
    """u ≤ ψ₊"""

    name, letter, choice = "upper", r"\psi_+", Larger
