"""F_h: non-negative weights on second differences, and drift, discount and cost."""

import sympy
from sympy import Expr, Symbol

from codegen.analysis.weights import Vector, Weighted, Weights, reserve
from codegen.runtime.operators.selling import term_count
from codegen.scheme.stencil import Direction, F, Inf, Stencil, Sup, h, u
from codegen.spec.family import Extremal, Family
from codegen.spec.nodes import Larger, Magnitude, Where
from codegen.spec.problem import Problem

Terms = dict[Expr, Expr]  # a coefficient for each difference, for u, and for -1


def define_operator(stencil: Stencil, problem: Problem, weights: Weights | None) -> None:
    """Define F, in the form that suits the family."""
    family = problem.F
    if isinstance(family, Family):
        roles = {control.role for control in family.controls}
        stencil.has_sup = len(family.rows) > 1 or "sup" in roles
        stencil.has_inf = max(map(len, family.rows)) > 1 or "inf" in roles
        if weights is None:
            _tabulated(stencil, problem, family)
        else:
            _unrolled(stencil, problem, weights, is_pure=not family.lower_order())
        return
    assert isinstance(family, Extremal)
    stencil.has_sup, stencil.has_inf = family.kind == "sup", family.kind == "inf"
    if has_sectors(problem):
        _sectors(stencil, problem, family)
    else:
        _tabulated(stencil, problem, family)


def has_sectors(problem: Problem) -> bool:
    """Whether F is a Pucci operator in 2D that is optimised in closed form, and not sampled."""
    is_planar = isinstance(pucci := problem.F, Extremal) and len(problem.coordinates) == 2
    return is_planar and not problem.varies(*pucci.expressions()) and pucci.expressions()[0] != 0


def _unrolled(stencil: Stencil, problem: Problem, weights: Weights, is_pure: bool) -> None:
    rows = weights.rows
    for vector in sorted({e for row in rows for entry in row for e in entry.weights}, reverse=True):
        with_direction(stencil, vector)
    # With no lower-order terms, 1/h² can wait until after the sup and the inf.
    inner, outer = (1, 1 / h**2) if is_pure else (1 / h**2, 1)
    second = {e.vector: second_difference(stencil, e, inner) for e in stencil.directions}
    supplied: dict[tuple[Expr, bool], Symbol] = {}

    def supply(value: Expr, nonnegative: bool) -> Expr:
        if value.is_number:
            return value
        if (value, nonnegative) not in supplied:
            supplied[value, nonnegative] = stencil.input(
                f"c{len(supplied)}",
                problem.varies(value),
                formula=value,
                **({"nonnegative": True} if nonnegative else {}),
            )
        return supplied[value, nonnegative]

    if weights.isotropic is not None:
        _set_isotropic(stencil, problem, weights.isotropic)

    def terms(entry: Weighted) -> Terms:
        lower = {
            n: supply(c, n == "discount") for n, c in entry.member.lower_order().items() if c != 0
        }
        diffusion = {second[e]: supply(weight, True) for e, weight in entry.weights.items()}
        return _with_lower_order(
            stencil, diffusion, [second[e.vector] for e in stencil.axes], lower
        )

    table = [[terms(entry) for entry in row] for row in rows]
    shared_by_all = _take_shared([member for row in table for member in row])
    reserved = stencil.reserved * sum(second[e.vector] for e in stencil.axes)
    values = []
    for i, row in enumerate(table):
        shared = _take_shared(row)
        members = [stencil.define(f"member_{i}_{j}", _sum(member)) for j, member in enumerate(row)]
        stencil.members.append(members)
        values.append(stencil.define(f"row_{i}", _sum(shared) + Inf.of(members)))
    stencil.define(F, outer * (reserved + _sum(shared_by_all) + Sup.of(values)))


def _tabulated(stencil: Stencil, problem: Problem, family: Family | Extremal) -> None:
    stencil.kind = "table"
    lower = {}
    if isinstance(family, Extremal):
        per_node = problem.varies(family.lam, family.Lam)
    else:
        per_node = problem.varies(*(a for member in family.members() for a in member.upper()))
        for name in family.lower_order():
            varies = problem.varies(*(member.lower_order()[name] for member in family.members()))
            signs = {"nonnegative": True} if name == "discount" else {}
            lower[name] = stencil.input(name, varies, True, None, **signs)
    diffusion = tabulated_diffusion(stencil, family, per_node)
    stencil.define(F, diffusion + along_axes(stencil, problem, per_node, lower))


def tabulated_diffusion(stencil: Stencil, family: Family | Extremal, per_node: bool) -> Expr:
    """A table's weights, on the directions that it picks.

    A general table moves any weight on an axis to those of `along_axes`.
    """
    matrices = [m.matrix for m in family.members()] if isinstance(family, Family) else []
    is_diagonal = all(a == 0 for A in matrices for i, row in enumerate(A) for a in row[:i])
    stencil.is_diagonal = (
        stencil.is_general and is_diagonal and (bool(matrices) or len(stencil.axes) == 1)
    )
    weighted = (
        stencil.input(f"weight_{term}", per_node, per_member=True, nonnegative=True) * second
        for term, second in enumerate(picked_differences(stencil, per_node))
    )
    return sum(weighted) / h**2


def along_axes(stencil: Stencil, problem: Problem, per_node: bool, lower: dict[str, Expr]) -> Expr:
    """The lower-order terms, and the weight that a table has taken out along each axis.

    That is the isotropic part, for terms in |Du|; a part that a drift leans on; and in a general
    stencil, what is kept besides. operators/decomposition.py divides it so. Any of them may be 0.
    """
    if reserve(problem, stencil.scheme) is None and not stencil.is_diagonal:
        return _sum(_with_lower_order(stencil, {}, [], lower))

    def weight(name: str) -> Symbol:
        return stencil.input(name, per_node, per_member=True, nonnegative=True)

    seconds = [second_difference(stencil, e, 1 / h**2) for e in stencil.axes]
    if not stencil.is_general:
        _set_isotropic(stencil, problem, stencil.input("isotropic", per_node, positive=True))
        own = {
            second: weight(f"axis_{k}") for k, second in enumerate(seconds) if problem.F.has_drift
        }
        return stencil.reserved * sum(seconds) + _sum(
            _with_lower_order(stencil, own, seconds, lower)
        )
    terms: Terms = {u: lower.get("discount", 0), sympy.S.NegativeOne: lower.get("cost", 0)}
    if problem.has_slope:
        stencil.isotropic = stencil.reserved = stencil.input("isotropic", per_node, positive=True)
    for k, e in enumerate(stencil.axes):
        terms[seconds[k]] = weight(f"kept_{k}") + stencil.reserved * stencil.stretch(k)
        if (speed := lower.get(f"drift_{k}")) is not None:
            terms |= stencil.scheme.drift(stencil, e, speed, weight(f"axis_{k}"))
    return _sum(terms)


def _set_isotropic(stencil: Stencil, problem: Problem, isotropic: Expr) -> None:
    if not (isotropic.is_number or "isotropic" in stencil.inputs):
        isotropic = stencil.input(
            "isotropic", problem.varies(isotropic), formula=isotropic, positive=True
        )
    share = sympy.Rational(reserve(problem, stencil.scheme))
    stencil.isotropic, stencil.reserved = isotropic, share * isotropic


def _sectors(stencil: Stencil, problem: Problem, pucci: Extremal) -> None:
    """On an arc |t| ≤ end of matrices, F_h is const + along cos t + across sin t: optimise it."""
    stencil.kind = "sectors"
    seconds = picked_differences(stencil, per_node=False)
    mean, cosine, sine = (
        [stencil.input(f"{name}_{term}", False, per_member=True) for term in range(3)]
        for name in ("mean", "cosine", "sine")
    )
    cos_end, sin_end = (
        stencil.input(name, False, per_member=True) for name in ("cos_end", "sin_end")
    )
    sign = 1 if pucci.kind == "sup" else -1
    along = stencil.define("along", sign * dot(cosine, seconds))
    across = stencil.define("across", sign * dot(sine, seconds))
    length = stencil.define("length", sympy.sqrt(along**2 + across**2))
    at_end = along * cos_end + Magnitude(across) * sin_end
    turned = Where(along, length * cos_end, length, at_end)
    stencil.searched = stencil.define("best", dot(mean, seconds) + sign * turned)
    inverse = stencil.define("inverse_length", 1 / length)
    # The free optimum, if it lies on the arc; else the nearer end. NaN, from 0/0, takes the end.
    free_cos = stencil.define("free_cos", along * inverse)
    cos = stencil.define("cos_t", Where(free_cos, cos_end, free_cos, cos_end))
    nearer_end = Where(across, 0, sin_end, -sin_end)
    sin = stencil.define("sin_t", Where(free_cos, cos_end, across * inverse, nearer_end))
    stencil.rotation = (cos, sin)
    # Weights vanish at an arc's ends, where rounding could take them below zero.
    weights = [
        stencil.define(f"weight_{term}", Larger(a + b * cos + c * sin, 0), nonnegative=True)
        for term, (a, b, c) in enumerate(zip(mean, cosine, sine, strict=True))
    ]
    stencil.attained = stencil.define("diffusion", dot(weights, seconds))
    stencil.define(F, stencil.attained / h**2 + along_axes(stencil, problem, False, {}))


def picked_differences(stencil: Stencil, per_node: bool) -> list[Symbol]:
    """Second differences along directions that the table picks."""
    dimension = len(stencil.axes)
    seconds = []
    for term in range(term_count(dimension)):
        stencil.input(picked_by := f"direction_{term}", per_node, per_member=True)
        vector = sympy.symbols(f"e_{term}_:{dimension}", real=True)
        stencil.directions.append(direction := Direction.named(str(term), vector, picked_by))
        seconds.append(second_difference(stencil, direction, 1))
    return seconds


def second_difference(stencil: Stencil, e: Direction, scale: Expr | int) -> Symbol:
    """Define fwd + bwd, times the scale."""
    return stencil.define(f"second_{e.name}", (e.forward + e.backward) * scale)


def _with_lower_order(
    stencil: Stencil, diffusion: Terms, seconds: list[Symbol], coefficients: dict[str, Expr]
) -> Terms:
    """Add -b·Du + c u - l, and the part of the isotropic part that is not reserved.

    With an isotropic part, an axis's weight goes to its drift. `seconds` are along the axes.
    """
    terms = dict(diffusion)
    spare = 0 if stencil.isotropic is None else stencil.isotropic - stencil.reserved
    for second in seconds if spare != 0 else ():
        terms[second] = terms.get(second, 0) + spare
    for name, value in coefficients.items():
        if name.startswith("drift"):
            axis = int(name[-1])
            weight = 0 if stencil.isotropic is None else terms.pop(seconds[axis])
            terms |= stencil.scheme.drift(stencil, stencil.axes[axis], value, weight)
        else:
            terms[u if name == "discount" else sympy.S.NegativeOne] = value
    return terms


def _take_shared(members: list[Terms]) -> Terms:
    """Remove the terms that all these members have, since they cannot change which is chosen."""
    first, *others = members
    shared = {key: c for key, c in first.items() if all(other.get(key) == c for other in others)}
    for member in members:
        for key in shared:
            del member[key]
    return shared


def _sum(terms: Terms) -> Expr:
    return sympy.Add(*(coefficient * term for term, coefficient in terms.items()))


def dot(left: list[Symbol], right: list[Symbol]) -> Expr:
    """The sum of the products."""
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))


def with_direction(stencil: Stencil, vector: Vector) -> Direction:
    """That direction, which is added if the stencil lacks it. (1, -2) is named x_m2y."""
    parts = [
        ("m" if entry < 0 else "") + (str(abs(entry)) if abs(entry) > 1 else "") + axis
        for entry, axis in zip(vector, "xyz", strict=False)
        if entry
    ]
    if (direction := Direction.named("_".join(parts), vector)) not in stencil.directions:
        stencil.directions.append(direction)
    return direction
