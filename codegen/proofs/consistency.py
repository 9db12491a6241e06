"""Consistency, by Taylor expansion of the stencil on a generic function."""

import itertools
import textwrap
from collections.abc import Iterator

import numpy as np
import sympy
from sympy import Expr, Symbol

from codegen.analysis.derive import MOST_LISTED
from codegen.analysis.time_limit import within
from codegen.analysis.weights import exactly
from codegen.proofs.check import SECONDS, Check
from codegen.proofs.optimisation import cut_arms_are_exact
from codegen.proofs.source import below_the_cap, beyond_the_cap, resolved
from codegen.proofs.taylor import by_power_of_h, derivative, expansions
from codegen.scheme.stencil import F, ForSmallH, G, Inf, Stencil, Sup, eps, h, q, u
from codegen.spec.display import latex
from codegen.spec.family import Family, Member
from codegen.spec.nodes import Extremum, Larger, Magnitude, to_sympy
from codegen.spec.problem import Problem


class Inconsistent(Exception):
    """Its message is the witness."""


def check_consistency(problem: Problem, stencil: Stencil) -> Check:
    """F_h and q tend to F and |Du|² on every branch, and G_h is a smooth function of the two."""
    order = stencil.scheme.order
    try:
        if not cut_arms_are_exact():
            raise Inconsistent("The ghost values of cut arms are not on the parabola.")
        (_require_laws if problem.is_undivided else _require_assembly)(problem, stencil)
        slope_term = (
            _slope_truncation(stencil, len(problem.coordinates), order)
            if q in stencil.definitions
            else sympy.S.Zero
        )
        if "slope" in stencil.roles:
            _require_upwind_slopes(stencil)
        branches = list(_branches(problem, stencil))
        operator_term = within(SECONDS, lambda: _operator_truncation(stencil, branches, order))
        if operator_term is None:
            _sample(stencil, branches)
            detail = (
                "F_h tends to F for random jets at 20 random points; the proof ran out of time."
            )
            return Check("consistency", "sampled", detail)
    except Inconsistent as witness:
        return Check("consistency", "failed", str(witness))
    rate = "O(h²)" if order == 2 else "O(h)"
    drift = f", the drift {rate}" if problem.F.has_drift else ""
    where = "for fixed ε" if stencil.scheme.has_eps else "away from critical points"
    where += ", and O(h) where H is too steep for the diffusion" * ("slope" in stencil.roles)
    where += ", and O(h) where a drift has too little diffusion" * (
        "kept_0" in stencil.inputs and problem.F.has_drift
    )
    shown = textwrap.shorten(sympy.sstr(operator_term), 300, placeholder=" ...")
    detail = (
        f"Cut arms are exact on quadratics. Each second-order term of F_h is O(h²){drift} and q is "
        f"{rate} on every branch, so G_h is {rate} {where}."
        f" Leading terms: F_h - F = {shown} for {branches[0][0].name}"
    )
    formulas = [rf"F_h - F \sim {latex(operator_term)}"]
    if q in stencil.definitions:
        detail += f"; q - |Du|² = {slope_term} where u rises along each axis and f ≥ 0"
        formulas.append(rf"q - |Du|^2 \sim {latex(slope_term)}")
    return Check("consistency", "proved", f"{detail}.", tuple(formulas))


def _require_assembly(problem: Problem, stencil: Stencil) -> None:
    inputs = stencil.inputs
    theta: Expr = inputs["theta"].symbol if "theta" in inputs else problem.theta
    softened = q + eps * int(stencil.scheme.has_eps)
    expected = F - inputs["f"].symbol * softened ** (-theta / 2)
    expected += eps * u * int(stencil.scheme.has_rate)
    found = below_the_cap(stencil, (F, q))
    for beyond in beyond_the_cap(stencil):  # the cap grows past every bound as the threshold falls
        whole = stencil.named("upwind_damping") * stencil.named("upwind_tangent")
        past = {stencil.named("cap"): whole + Symbol("more", positive=True)}
        if resolved(stencil.definitions[beyond].xreplace(past)) != 0:
            raise Inconsistent(f"{stencil.definitions[beyond]} stays in G_h as h falls.")
    if "threshold" in inputs:  # it falls to 0 with h, and a slope that is not 0 is then above it
        slope = Symbol("slope", positive=True)
        limit = {inputs["threshold"].symbol: sympy.S.Zero, q: slope**2}
        limit |= {tiny: sympy.S.Zero for tiny in found.atoms(sympy.Float) if abs(tiny) < 1e-290}
        found, expected = (resolved(side.xreplace(limit)) for side in (found, expected))
    if found != expected and sympy.simplify(exactly(found) - exactly(expected)) != 0:
        raise Inconsistent(f"G_h is {found}, not {expected}.")


def _require_laws(problem: Problem, stencil: Stencil) -> None:
    """The threshold, the least slope and the knots' spacing fall with h, and all slopes agree."""
    slope, named = Symbol("slope", positive=True), stencil.symbols()
    limit: dict[Symbol, Expr] = {named[name]: slope for name in named.keys() & {"p", "down", "up"}}
    limit |= {named["whole"]: u / stencil.named("knot_spacing")} if "whole" in named else {}
    found = stencil.inlined(G, keeping=(F, *limit)).xreplace(limit)
    vanishing = stencil.inputs.keys() & {"spread", "least_slope", "preconditioning"}
    found = found.xreplace({stencil.named(name): sympy.S.Zero for name in vanishing})
    laws = {
        law.name: stencil.lowered(law)(u if law.role == "value" else slope)
        for law in problem.laws()
    }
    sigma = laws.pop(problem.factor.name, slope**stencil.theta)
    expected = sigma * F + sum(laws.values()) - stencil.named("f")
    if problem.time:
        expected += stencil.named("rate") * (u - stencil.named("past"))
    found, expected = (resolved(side) for side in (found, expected))
    if found != expected and sympy.expand(found - expected) != 0:
        raise Inconsistent(f"G_h tends to {found}, not {expected}.")


def _require_upwind_slopes(stencil: Stencil) -> None:
    """Along each axis the two are O(h) from the slope on opposite sides, so their mean is O(h²)."""
    for (axis, e), sign in itertools.product(enumerate(stencil.axes), (1, -1)):
        size = Symbol(derivative(axis).name, positive=True)
        down, up = (
            stencil.definitions[stencil.named(f"{side}_{e.name}")] for side in ("down", "up")
        )
        for value, order in ((down - h * size, 2), (down + up - 2 * h * size, 3)):
            series = value.xreplace(expansions(stencil)).xreplace({derivative(axis): sign * size})
            for branch in _for_small_h(series):
                if min(by_power_of_h(branch), default=order) < order:
                    raise Inconsistent(f"Along {e.name}, the upwind slopes are off by {branch}.")


def _slope_truncation(stencil: Stencil, dimension: int, order: int) -> Expr:
    """Check q axis by axis, for each sign of f and of the slope. Returns one leading term."""
    series, leading = expansions(stencil), sympy.S.Zero
    for f in (1, -1):
        whole = stencil.inlined(q).xreplace({stencil.inputs["f"].symbol: sympy.Integer(f)})
        parts = []
        for axis, e in enumerate(stencil.directions[:dimension]):
            others = dict.fromkeys(
                set(stencil.differences()) - {e.forward, e.backward}, sympy.S.Zero
            )
            parts.append(whole.xreplace(others))
            size = Symbol(derivative(axis).name, positive=True)
            for slope in (size, -size, sympy.S.Zero):
                for branch in _for_small_h(
                    parts[-1].xreplace(series).xreplace({derivative(axis): slope})
                ):
                    error = by_power_of_h(branch - (stencil.stretch(axis) * slope) ** 2)
                    if error and (power := min(error)) < order:
                        raise Inconsistent(
                            f"Along {e.name}, where the slope is {slope} and f has the sign "
                            f"of {f}, "
                            f"q - |Du|² = {error[power] * h**power} + ..."
                        )
                    if error and f == 1 and slope == size:
                        leading += error[min(error)] * h ** min(error)
        if sympy.expand(whole - sum(parts)) != 0:
            raise Inconsistent(f"q = {whole} is not a sum over the axes.")
    return sympy.factor_terms(leading)


def _for_small_h(value: Expr) -> Iterator[Expr]:
    """The branches that can be taken as h → 0. Where the leading terms tie, that is both."""
    choice = next(
        (part for part in sympy.postorder_traversal(value) if isinstance(part, Extremum)), None
    )
    if choice is None:
        yield value
        return
    first, second = choice.args
    lead = by_power_of_h(first - second).get(1, sympy.S.Zero) * (1 if choice.takes_larger else -1)
    for taken in [first] * (not lead.is_negative) + [second] * (not lead.is_positive):
        yield from _for_small_h(value.xreplace({choice: taken}))


def _branches(problem: Problem, stencil: Stencil) -> Iterator[tuple[Member, Expr]]:
    """Each member of the spec's family, with what F is when that member is the active one."""
    if stencil.kind != "unrolled":
        yield _generic_member(problem, stencil)
        return
    assert isinstance(problem.F, Family)
    rows = problem.F.listed(MOST_LISTED) or ()
    row_of = {symbol: i for i, row in enumerate(stencil.members) for symbol in row}
    tree = stencil.inlined(F, keeping=row_of)
    for node in tree.atoms(Extremum):
        first, second = (
            {row_of[s] for s in part.free_symbols if s in row_of} for part in node.args
        )
        if (first or second) and not (
            (isinstance(node, Inf) and len(first | second) == 1)
            or (isinstance(node, Sup) and first.isdisjoint(second))
        ):
            raise Inconsistent(f"{node} is neither a sup over rows nor an inf within one.")

    def apart(value: Expr) -> Expr:  # the user's symbols may be called h or u too
        return exactly(value).xreplace(own)

    own = {x: sympy.Dummy(x.name, real=True) for x in (*problem.coordinates, *problem.parameters)}
    formulas = {
        c.symbol: apart(c.formula) for c in stencil.inputs.values() if c.formula is not None
    }
    for member, branch in zip(itertools.chain(*rows), stencil.branches(), strict=True):
        yield member.map(apart), _decided(branch).xreplace(formulas)


def _decided(branch: Expr) -> Expr:
    """With each coefficient that upwinding may raise as it is for small h."""

    def first(weighted: Expr, upwind: Expr) -> Expr:
        lead = sympy.expand(h**2 * (weighted - upwind)).xreplace({h: sympy.S.Zero})
        if not lead.is_positive:
            raise Inconsistent(f"The drift's coefficient {weighted} may stay under {upwind}.")
        return weighted

    return branch.replace(ForSmallH, first)


def _generic_member(problem: Problem, stencil: Stencil) -> tuple[Member, Expr]:
    """A table's row stands for Σ weight e eᵀ. That it is the spec's matrix is checked apart."""
    named = stencil.symbols()
    terms = [(named[f"weight_{e.name}"], e.vector) for e in stencil.directions if e.picked_by]
    zero, axes = sympy.S.Zero, range(len(stencil.axes))
    on_axes = [named.get("isotropic", zero) * named.get(f"stretch_{axis}", 1) for axis in axes]
    # Where a drift has no weight to lean on it is upwinded, which is plainly consistent.
    lent = {named[n]: Symbol(n, positive=True) for n in named if n.startswith("axis_")}
    along_axes = [
        isotropic + named.get(f"kept_{axis}", zero) + named.get(f"axis_{axis}", zero).xreplace(lent)
        for axis, isotropic in enumerate(on_axes)
    ]
    matrix = tuple(
        tuple(along_axes[i] * int(i == j) + sum(w * e[i] * e[j] for w, e in terms) for j in axes)
        for i in axes
    )
    # The spec says which terms there are, so one that the stencil lacks is missed in the error.
    written = problem.F.lower_order()
    lower = {name: named.get(name, Symbol(name)) for name in written}
    drift = tuple(lower.get(f"drift_{axis}", zero) for axis in axes)
    scalars = lower.get("discount", zero), lower.get("cost", zero)
    branch = stencil.inlined(F, keeping=[weight for weight, _ in terms]).xreplace(lent)
    return Member("any member of the table", matrix, drift, *scalars), _decided(branch)


def _error(stencil: Stencil, member: Member, branch: Expr) -> Expr:
    axes = range(len(member.matrix))
    hessian = [derivative(*pair) for pair in itertools.combinations_with_replacement(axes, 2)]
    return exactly(branch).xreplace(expansions(stencil)) - member.applied(
        u, [*map(derivative, axes)], hessian
    )


def _operator_truncation(stencil: Stencil, branches: list[tuple[Member, Expr]], order: int) -> Expr:
    """Check every member. Returns the first one's leading term."""
    leading = []
    for member, branch in branches:
        error = by_power_of_h(_by_magnitudes(_error(stencil, member, branch)))
        lowest = order if any(b != 0 for b in member.drift) else 2
        for power, coefficient in error.items():
            if power < lowest and sympy.simplify(coefficient) != 0:
                raise Inconsistent(
                    f"For {member.name}, F_h - F = {to_sympy(coefficient) * h**power} + ..."
                )
        power = min((power for power in error if power >= lowest), default=2)
        leading.append(h**power * sympy.factor_terms(to_sympy(error.get(power, sympy.S.Zero))))
    return leading[0].xreplace({s: Symbol(s.name) for s in leading[0].atoms(sympy.Dummy)})


def _by_magnitudes(value: Expr) -> Expr:
    """max(a, 0) = (a + |a|) / 2, so one identity in a and |a| covers both signs of a."""

    def magnitude(a: Expr) -> Expr:
        return Magnitude(min(sympy.expand(a), sympy.expand(-a), key=sympy.default_sort_key))

    value = value.replace(Magnitude, magnitude)
    return value.replace(Larger, lambda a, b: (a + b + magnitude(a - b)) / 2)


def _sample(stencil: Stencil, branches: list[tuple[Member, Expr]]) -> None:
    random = np.random.default_rng(0)
    for (member, branch), _ in itertools.product(branches, range(20)):
        error = _error(stencil, member, branch)
        symbols = sorted(error.free_symbols - {h}, key=str)
        values = {symbol: sympy.Float(random.uniform(0.1, 1), 40) for symbol in symbols}
        size = abs(to_sympy(error.xreplace(values | {h: sympy.Float("1e-12", 40)})).doit().evalf())
        if size.is_Number and size > 1e-6:
            raise Inconsistent(f"For {member.name}, F_h - F is {float(size):.3g} at h = 1e-12.")
