"""The constants at the head of `data.py`. runtime/problem/description.py says what they mean."""

import textwrap
from typing import Any

from codegen.analysis.uses import use_of
from codegen.runtime.problem.description import FORMAT, GENERAL
from codegen.scheme.discretise import OPTIMISED
from codegen.scheme.operator import has_sectors
from codegen.scheme.stencil import Stencil
from codegen.spec.family import Determinant, Extremal, Family, Phased, Quasilinear
from codegen.spec.laws import Law, TwoPhase
from codegen.spec.problem import Problem

_LONGEST_TEXT = 160  # of a datum, in a message


def describe(problem: Problem, name: str) -> dict[str, Any]:
    """All but the kernels. Plain values only, since they are written with `repr`."""
    texts = {key: str(value) for key, value in problem.data.items()}
    texts.setdefault("g", texts.get("exact", ""))
    texts |= {f"part_{k}": str(part.value) for k, part in enumerate(problem.boundary)}
    texts |= {term.name: " or ".join(map(str, term.expressions())) for term in problem.terms}
    written = [*problem.expressions(), *(("parts", part.condition) for part in problem.boundary)]
    written += [("parts", entry) for part in problem.boundary for entry in part.direction]
    written += [("parts", layer) for layer in problem.layers]  # which shape the stencils too
    t = problem.time and problem.time.symbol
    return {
        "FORMAT": FORMAT,
        "NAME": name,
        "PARAMETERS": {symbol.name: value for symbol, value in problem.parameters.items()},
        "ASSUMPTIONS": {name: tuple(facts) for name, facts in problem.assumptions.items()},
        "TEXT": {
            k: textwrap.shorten(s, _LONGEST_TEXT, placeholder=" ...") for k, s in texts.items()
        },
        "GEOMETRY": {
            "coordinates": tuple(x.name for x in problem.coordinates),
            "is_convex": problem.domain.is_convex,
            "periodic": tuple(map(problem.coordinates.index, problem.domain.periodic)),
            "parts": tuple((str(part.condition), part.is_open) for part in problem.boundary),
            "oblique": tuple(k for k, part in enumerate(problem.boundary) if part.direction),
            "constraints": tuple(k for k, p in enumerate(problem.boundary) if p.is_constraint),
        },
        "OPERATOR": _operator(problem),
        "THETA": {
            "kind": {TwoPhase: "two-phase", Law: "law"}.get(type(problem.theta), "fixed"),
            "varies": problem.varies(*(value for key, value in written if key == "theta")),
        },
        "TERMS": [
            {"name": s.name, "role": s.role, "is_linear": s.is_linear} for s in problem.terms
        ],
        "F_IS_DERIVED": "f" not in problem.data,
        "TIME": t and t.name,
        "CAVEATS": tuple(problem.reading.caveats if problem.reading else ()),
        "CHANGING": tuple(sorted({key for key, value in written if t and value.has(t)})),
        "EIGENVALUE": problem.eigenvalue and problem.eigenvalue.kind,
        "USES": {a.name: use_of(a, problem, written)._asdict() for a in problem.parameters},
    }


def describe_kernels(problem: Problem, stencils: dict[str, Stencil], tag: str) -> dict[str, Any]:
    """The stencils are by their files' names."""
    forms = {file: form_of(stencil, file) for file, stencil in stencils.items()}
    for file in [file for file in forms if stencils[file].found]:
        forms[file.removesuffix(OPTIMISED)]["optimised"] = forms.pop(file)
    general = forms.pop(GENERAL, None)
    by_scheme = {stencils[file].scheme.name: form for file, form in forms.items()}
    novelties = tuple(problem.novelties())
    return {"tag": tag, "novelties": novelties, "by_scheme": by_scheme, "general": general}


def form_of(stencil: Stencil, file: str) -> dict[str, Any]:
    """The fields of its `Form`."""
    return {
        "file": file,
        "kind": stencil.kind,
        "inputs": {name: item.per_node for name, item in stencil.inputs.items()},
        "directions": tuple(e.vector for e in stencil.directions if e.picked_by is None),
        "function": f"coefficients_{file}" if stencil.kind == "unrolled" else "",
        "phases": {prefix: form_of(phase, file) for prefix, phase in stencil.phases.items()},
    } | (_optimised(stencil, file) if stencil.found else {})


def _optimised(stencil: Stencil, file: str) -> dict[str, Any]:
    values = {
        name: stencil.inlined(value, stencil.rotation) for name, value in stencil.found.items()
    }
    searched = {
        name: search.is_exhaustive
        for place, search in stencil.places.items()
        for name, value in values.items()
        if value.has(place)
    }
    return {"function": f"inputs_{file}", "found": tuple(values), "searched": searched}


def _operator(problem: Problem) -> dict[str, Any]:
    F = problem.F
    found: dict[str, Any] = {"varies": problem.varies(*F.expressions())}
    if isinstance(F, Phased):
        phases = {prefix: _operator(phase) for prefix, phase in problem.phases().items()}
        is_sampled = any(phase["is_sampled"] for phase in phases.values())
        return found | {"is_sampled": is_sampled, "phases": phases}
    if isinstance(F, Determinant):
        return found | {"is_sampled": len(problem.coordinates) == 3, "is_determinant": True}
    if isinstance(F, Extremal):
        return found | {"is_sampled": not has_sectors(problem), "pucci": F.kind}
    if isinstance(F, Quasilinear):
        found |= {"is_quasilinear": True, "may_pin_fronts": F.may_pin_fronts}
        found |= _family(Family(((F.written,),), F.controls))
        return found | {"lower_order": tuple(F.lower_order())}
    assert isinstance(F, Family)
    return found | _family(F)


def _family(F: Family) -> dict[str, Any]:
    places = [(i, j) for i, row in enumerate(F.rows) for j in range(len(row))]
    # The policy of listed members is their place: alpha for the sup, beta for the inf.
    labels = zip(("alpha", "beta"), zip(*places, strict=True), strict=True)
    return {
        "is_sampled": any(control.is_interval for control in F.controls),
        "rows": tuple(map(len, F.rows)),
        "controls": tuple((c.symbol.name, c.role, c.is_interval) for c in F.controls),
        "mapped": tuple(c.symbol.name for c in F.controls if c.ends),
        "unbounded": tuple(c.symbol.name for c in F.controls if c.is_unbounded),
        "lower_order": tuple(F.lower_order()),
        "labels": tuple((name, index) for name, index in labels if any(index)),
        "member_names": () if F.controls else tuple(member.name for member in F.members()),
    }
