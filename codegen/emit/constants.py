"""The constants at the head of `data.py`, which tell the runtime what kind of problem it has."""

import textwrap
from typing import Any

from codegen.scheme.stencil import Stencil
from codegen.spec.family import Extremal, Family, Resolved
from codegen.spec.laws import Law, TwoPhase
from codegen.spec.problem import Problem

_LONGEST_TEXT = 160


def describe(problem: Problem, stencils: list[Stencil]) -> dict[str, Any]:
    """Plain values only, since they are written with `repr`."""
    theta = problem.theta
    texts = {key: str(value) for key, value in problem.data.items()}
    texts |= {
        "g": texts.get("g", texts.get("exact", "")),
        "theta": " or ".join(map(str, problem.thetas())),
    }
    texts |= {f"part_{k}": str(part.value) for k, part in enumerate(problem.boundary)}
    texts |= {name: str(law.expr) for name, law in problem.laws().items()}
    constants = {
        "COORDINATES": tuple(x.name for x in problem.coordinates),
        "PARAMETERS": {symbol.name: value for symbol, value in problem.parameters.items()},
        "ASSUMPTIONS": {name: tuple(facts) for name, facts in problem.assumptions.items()},
        "TEXT": {
            key: textwrap.shorten(text, _LONGEST_TEXT, placeholder=" ...")
            for key, text in texts.items()
        },
        "CONVEX": problem.domain.is_convex,
        "THETA": {TwoPhase: "two-phase", Law: "law"}.get(type(theta), "fixed"),
        "THETA_VARIES": problem.varies(*problem.thetas()),
        "F_IS_DERIVED": "f" not in problem.data,
        **_operator_constants(problem, stencils[0]),
        "SCHEMES": tuple(other.scheme.name for other in stencils),
        "OWN_FORMS": {other.scheme.name: form_of(other) for other in own_forms(stencils)},
        **_family_constants(problem.F),
    }
    if problem.terms():
        constants["TERMS"] = tuple(problem.terms())
    if problem.domain.periodic:
        constants["PERIODIC"] = tuple(map(problem.coordinates.index, problem.domain.periodic))
    if problem.boundary:
        constants["PARTS"] = tuple(
            (str(part.condition), part.a is not None) for part in problem.boundary
        )
    if problem.time:
        t = problem.time.symbol
        changing = {argument for argument, value in problem.expressions() if value.has(t)}
        changing |= {"parts"} if any(part.condition.has(t) for part in problem.boundary) else set()
        constants["TIME"], constants["CHANGING"] = t.name, tuple(sorted(changing))
    if phases := stencils[0].phases:
        constants["PHASES"] = {
            prefix: _operator_constants(phase, phases[prefix]) | _family_constants(phase.F)
            for prefix, phase in problem.phases().items()
        }
    return constants


def own_forms(stencils: list[Stencil]) -> list[Stencil]:
    """The stencils that need other things of the runtime than the first does."""
    return [s for s in stencils[1:] if s.floor is not None or form_of(s) != form_of(stencils[0])]


def _operator_constants(problem: Problem, stencil: Stencil) -> dict[str, Any]:
    def is_sampled(F: Resolved, part: Stencil) -> bool:
        if isinstance(F, Family):
            return any(control.is_interval for control in F.controls)
        return part.kind == "table" and len(problem.coordinates) > 1

    parts = zip(problem.phases().values(), stencil.parts.values(), strict=True)
    return {
        "OPERATOR_VARIES": problem.varies(*problem.F.expressions()),
        "IS_SAMPLED": any(is_sampled(phase.F, part) for phase, part in parts),
        **dict(zip(("KERNEL", "COLUMNS", "DIRECTIONS"), form_of(stencil), strict=True)),
    }


def form_of(stencil: Stencil) -> tuple[Any, Any, Any]:
    """Its kind, columns and fixed directions."""
    columns = {name: column.per_node for name, column in stencil.columns.items()}
    return stencil.kind, columns, tuple(e.vector for e in stencil.directions if e.column is None)


def _family_constants(F: Resolved) -> dict[str, Any]:
    if not isinstance(F, Family):
        return {"PUCCI": F.kind if isinstance(F, Extremal) else None}
    places = [(i, j) for i, row in enumerate(F.rows) for j in range(len(row))]
    alpha, beta = zip(*places, strict=True)
    # The policy of listed members is their place: alpha for the sup, beta for the inf.
    labels = {name: index for name, index in (("alpha", alpha), ("beta", beta)) if any(index)}
    return {
        "PUCCI": None,
        "ROWS": tuple(map(len, F.rows)),
        "CONTROLS": tuple((c.symbol.name, c.role, c.is_interval) for c in F.controls),
        "LOWER_ORDER": tuple(F.lower_order()),
        "LABELS": labels,
        "MEMBER_NAMES": () if F.controls else tuple(member.name for member in F.members()),
    }
