"""How an equation was read, in plain text."""

from typing import Any

from sympy import Symbol

from codegen.spec.family import Determinant, Extremal, Family, Phased, Quasilinear, Resolved
from codegen.spec.laws import Law, TwoPhase

_MOST_SHOWN = 16  # members
_LETTERS = {"factor": "σ", "slope": "H", "value": "r"}


def how_it_was_read(problem: Any) -> list[str]:
    """The form of a `Problem`'s equation, and then each of its parts but f."""
    if isinstance(problem.F, Determinant):
        lines = ["det D²u = f, for a convex u"]
    else:
        laws = [law for law in problem.laws() if law is not problem.factor]
        has_power = problem.factor.role == "power" and problem.theta != 0
        factor = "σ " if problem.factor.role == "factor" else "|Du|^θ " * has_power
        form = " + ".join([f"{factor}F", *(_LETTERS[law.role] for law in laws)])
        if problem.time:
            form = "-" * problem.runs_backwards + f"u_{problem.time.symbol} + {form}"
        lines = [
            f"{form} = f",
            *_operator(problem.F),
            *[f"θ = {_theta(problem.theta)}"] * has_power,
        ]
    for law in problem.laws():
        meaning = Symbol("u" if law.role == "value" else "|Du|")
        lines.append(f"{_LETTERS[law.role]} = {law.expr.xreplace({law.variable: meaning})}")
    for k, x in zip(problem.layers, problem.coordinates, strict=False):
        lines += [f"the flux k u_{x} is continuous where k = {k} jumps"] * (k != 1)
    sides = {"lower": "≥", "upper": "≤"}
    return lines + [
        f"u {sides[term.name]} {term.expr}, an obstacle" for term in problem.obstacles()
    ]


def _theta(theta: Any) -> str:
    if isinstance(theta, TwoPhase):
        return f"{theta.positive} where u > 0, and {theta.negative} where u < 0"
    return str(theta.at(Symbol("u")) if isinstance(theta, Law) else theta)


def _operator(F: Resolved) -> list[str]:
    if isinstance(F, Phased):
        sides = ("where u > 0:", F.positive), ("where u < 0:", F.negative)
        return [line for side, own in sides for line in (side, *(f"  {s}" for s in _operator(own)))]
    if isinstance(F, Extremal):
        return [f"F = {F.kind} of -tr(A D²u) over {F.lam} I ≤ A ≤ {F.Lam} I"]
    if isinstance(F, Quasilinear):
        note = ["  which is discretised as a divergence"] * F.is_conservative
        return [*_operator(F.shown()), *note]
    assert isinstance(F, Family)
    F = F.unmapped or F
    names = {"alpha": len(F.rows) > 1, "beta": max(map(len, F.rows)) > 1}
    extremes = ["sup over alpha of "] * names["alpha"] + ["inf over beta of "] * names["beta"]
    for c in F.controls:
        values = ("[{}]" if c.is_interval else "{{{}}}").format(", ".join(map(str, c.values)))
        extremes.append(f"{c.role} over {c.symbol} in {values} of ")
    lines = [f"F = {''.join(extremes)}-tr(A D²u)" + " - b·Du + c u - l" * bool(F.lower_order())]
    for i, row in enumerate(F.rows):
        for j, m in enumerate(row):
            place = [f"{name} = {k}" for name, k in zip(names, (i, j), strict=True) if names[name]]
            parts = [f"A = {list(map(list, m.matrix))}"]
            if F.lower_order():
                parts += [f"b = {list(m.drift)}", f"c = {m.discount}", f"l = {m.cost}"]
            lines.append("  " + f"{', '.join(place)}: " * bool(place) + ", ".join(parts))
    return lines[: _MOST_SHOWN + 1] + ["  and so on"] * (len(lines) > _MOST_SHOWN + 1)
