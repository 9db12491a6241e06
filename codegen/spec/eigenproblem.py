"""What an eigenvalue asks of the rest of a problem. The grid shows more: see runtime/eigen/."""

import dataclasses
from typing import Any

from sympy import S

from codegen.errors import ProblemError
from codegen.spec.family import Determinant, Family, Phased, Quasilinear, Resolved
from codegen.spec.laws import Law, TwoPhase
from codegen.spec.reading.choices import fresh
from codegen.spec.terms.eigenvalue import Eigenvalue
from codegen.spec.terms.term import Term


def own_phase(eigenvalue: Eigenvalue | None, value: Any) -> Any:
    """F or θ. Of two phases, it is that which an eigenfunction of one sign is in."""
    is_decided = eigenvalue and eigenvalue.sign and isinstance(value, TwoPhase | Phased)
    return getattr(value, eigenvalue.kind) if eigenvalue and is_decided else value


def with_potential_apart(F: Resolved, names: set[str]) -> tuple[Resolved, Law | None]:
    """A discount that all members share, as a reaction, in which it may be negative.

    Its variable has none of these `names`.
    """
    if not isinstance(F, Family):
        return F, None
    potential, *others = {member.discount for member in F.members()}
    if others or potential.is_nonnegative or potential.has(*(c.symbol for c in F.controls)):
        return F, None
    rows = tuple(tuple(member._replace(discount=S.Zero) for member in row) for row in F.rows)
    v = fresh("v", names)
    return dataclasses.replace(F, rows=rows), Law(v, potential * v)


def require_eigenproblem(
    eigenvalue: Eigenvalue, F: Resolved, theta: Any, terms: list[Term]
) -> None:
    """Refuse a term under which the equation is not the same for every multiple, or level, of u."""
    roles = {term.role: term.name for term in terms}
    if "time" in roles:
        raise ProblemError(
            "An eigenvalue belongs to a stationary equation. Leave time out: λ is then the rate at "
            "which u decays in the long run or, if additive, at which it rises.",
            "eigenvalue",
        )
    faults = {"An obstacle": "bound" in roles, "A θ that follows u": isinstance(theta, Law)}
    if not eigenvalue.sign:
        faults["A reaction"] = "value" in roles
        faults["A change of phase"] = isinstance(theta, TwoPhase) or isinstance(F, Phased)
        faults["A coefficient that holds u"] = isinstance(F, Quasilinear) and any(
            value.has(F.state.u) for value in F.expressions()
        )
    for fault in (fault for fault, is_there in faults.items() if is_there):
        needed = (
            "is not homogeneous, and a principal eigenvalue needs an equation that holds for every "
            "positive multiple of u"
            if eigenvalue.sign
            else "depends on the level of u, and an additive eigenvalue needs an equation that "
            "holds for u plus any constant"
        )
        raise ProblemError(f"{fault} {needed}. Remove it, or leave eigenvalue out.", "eigenvalue")
    if isinstance(F, Determinant) and eigenvalue.sign >= 0:
        raise ProblemError(
            "MongeAmpere is solved for a convex u, which is negative if it is 0 on the boundary. "
            'Its only eigenvalue is eigenvalue="negative".',
            "eigenvalue",
        )
