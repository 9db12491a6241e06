"""An eigenvalue λ, which makes the right side λ f |u|^θ u or f - λ."""

from typing import Any

from sympy import Expr

from codegen.errors import ProblemError
from codegen.runtime.problem.description import SIGNS
from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.terms.term import Term


class Eigenvalue(Term):
    """The runtime puts that right side into f, so the scheme is that of the plain equation."""

    name, role, letter, is_linear = "eigenvalue", "shift", r"\lambda", True

    def __init__(self, written: Any) -> None:
        if not (isinstance(written, str) and written in SIGNS):
            raise ProblemError(
                f'eigenvalue must be "positive", "negative" or "additive", not {written!r}.',
                self.name,
            )
        self.kind, self.sign = written, SIGNS[written]

    def expressions(self) -> list[Expr]:
        return []

    def discretise(self, stencil: Stencil) -> Expr:
        """Inverse iteration's shift, which is 0 once u has settled."""
        shift, past = stencil.input("shift", True), stencil.input("past", True)
        return shift * (stencil.u - past)
