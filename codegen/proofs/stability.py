"""The bound on |u_h|. Its maxima are over all the nodes of one grid."""

from typing import NamedTuple

import numpy as np

from codegen.proofs.barriers import find_barriers
from codegen.proofs.check import Check, Status, weakest
from codegen.proofs.signs import ANY, may_fall
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.traits import Traits
from codegen.runtime.evolution.schedule import Schedule
from codegen.scheme.stencil import F, Stencil

_START = r"|u_h| \le \|g\|_\infty +"
_LOAD = r"\|\ell\|_\infty + \|f\|_\infty"


def check_stability(discrete: Discretisation, stencil: Stencil, ellipticity: Check) -> Check:
    """Compare u with a barrier where their difference is greatest.

    That needs only F_h to be monotone, and a bound on the source there.
    """
    if falling := may_fall(stencil, F, ANY):
        detail = (
            f"No barrier applies: F_h can fall in {falling[0]}, as a centred drift does once "
            "h |b| passes twice the weight."
        )
        return Check("stability", "failed", detail)
    about, arms = discrete.equation.about, discrete.space.arms
    is_open = (arms and arms.openings) or about.geometry.periodic
    may_be_loose = about.time or discrete.table.survey.is_singular or is_open
    has_no_formula = about.is_undivided or about.operator.is_determinant
    if may_be_loose or has_no_formula or discrete.exponent.extremes[0] < 0:
        if not Traits(discrete).is_monotone:
            return Check("stability", "failed", "No barrier applies: it rests on monotonicity.")
        if may_be_loose:
            return _by_constants(discrete, ellipticity)
        return _by_search(discrete, stencil)
    barrier = (_softened if discrete.scheme.has_eps else _steep)(discrete)
    status, note = range_of_theta(discrete)
    detail = (
        f"|u_h| ≤ {barrier.bound:.4g} {barrier.where}, with {barrier.name} as barrier. The bound "
        f"depends on the grid only through the maxima of the data.{note} {_comparison(discrete)}"
    )
    return Check("stability", weakest(status, ellipticity.status), detail, (barrier.formula,))


def _by_constants(discrete: Discretisation, ellipticity: Check) -> Check:
    """Where no diffusion need lead to a value on the boundary, time or a discount holds u."""
    equation, table = discrete.equation, discrete.table
    source, start = discrete.source.largest + table.cost, np.abs(discrete.terms.held_range).max()
    discounts = (t.inputs.get("discount", 0) for t in (table.phases or {"": table}).values())
    discount = min(map(np.min, discounts))
    is_plain = not (
        table.form.has_slope
        or equation.about.named("value")
        or (equation.about.time and not Schedule(discrete).is_idle)
        or any(flux.value.any() for flux in discrete.boundary.fluxes)
    )
    if is_plain and equation.about.time:
        claim = f"|u_h| ≤ {start + source * np.ptp(equation.span):.4g} with implicit-euler"
        claim += ", with a constant that grows linearly in time as barrier."
    elif is_plain and discount > 0:
        claim = f"|u_h| ≤ {max(start, source / discount):.4g}, with a constant as barrier."
    else:
        detail = (
            "Each implicit step has one solution, since u_t rises strictly in u."
            if equation.about.time
            else "On this grid, no part of the domain was found in which nothing holds u."
        )
        detail += f" No bound that is uniform in h was sought. {_comparison(discrete)}"
        return Check("stability", "sampled", detail)
    return Check("stability", ellipticity.status, f"{claim} {_comparison(discrete)}")


def _by_search(discrete: Discretisation, stencil: Stencil) -> Check:
    """Where the terms leave no barrier in closed form."""
    if (ends := find_barriers(discrete, stencil)) is None:
        detail = (
            "No barrier was found among the bells that were tried. If H or r outgrows σ F, the "
            "equation may have no solution, and a solve then ends unconverged."
        )
    else:
        detail = (
            f"{ends[0]:.4g} ≤ u_h ≤ {ends[1]:.4g}, with two bells as barriers, at which G_h has "
            "the right sign at the nodes that were sampled."
        )
    return Check("stability", "sampled", f"{detail} {_comparison(discrete)}")


class _Barrier(NamedTuple):
    bound: float
    where: str
    name: str
    formula: str


def _softened(discrete: Discretisation) -> _Barrier:
    """The source is at most |f| / ε^(θ/2), whatever q is."""
    table = discrete.table
    eps = np.float64(discrete.eps)
    g = np.abs(discrete.boundary.values()).max()
    with np.errstate(over="ignore"):
        most = max(eps ** (-t / 2) for t in discrete.exponent.extremes)
    source, where = table.cost + discrete.source.largest * most, f"at ε = {eps:.6g}"
    written = _LOAD + r" \, \varepsilon^{-\theta/2}"
    if not discrete.scheme.has_rate:
        height = np.sum((discrete.grid.domain.sides / 2) ** 2) / (2 * table.survey.least_trace)
        formula = rf"{_START} \frac{{R^2}}{{2 \min \operatorname{{tr}} A}} \left({written}\right)"
        return _Barrier(g + height * source, where, "a paraboloid", formula)
    bound = (g + 1 + source) / min(eps, 1)
    if eps < 1e-12 * table.survey.lam / discrete.grid.radius**2:  # the paper's would say nothing
        return _exponential(discrete, source, written, least_slope=0)
    formula = rf"|u_h| \le \frac{{\|g\|_\infty + 1 + {written}}}{{\min(\varepsilon, 1)}}"
    return _Barrier(bound, where, "the paper's constant", formula)


def _steep(discrete: Discretisation) -> _Barrier:
    """A tangent lies under f / p^θ, so the source is at most |f| where the slope is at least 1."""
    source = discrete.table.cost + discrete.source.largest
    return _exponential(discrete, source, _LOAD, least_slope=int(discrete.exponent.may_be_nonzero))


def _exponential(
    discrete: Discretisation, source: float, written: str, least_slope: int
) -> _Barrier:
    """A multiple of e^(kD) - e^(kx) across the width D, for drifts up to B.

    Over arms of length a, its second differences are at least e^(-ka) of its second derivative,
    and its slopes within e^(±ka) of its first. With ka ≤ 0.2, F_h is then at least k² λ / 5 of it.
    """
    lam, width = discrete.table.survey.lam, 2 * discrete.grid.radius
    k = 2 * discrete.table.drift / lam + 1 / width
    with np.errstate(over="ignore"):
        height = np.expm1(k * width) * max(5 * source / (k**2 * lam), 1.25 * least_slope / k)
    slope = r", \frac{5}{4 k}" * least_slope
    formula = (
        rf"{_START} \left(e^{{k D}} - 1\right) \max\left(\frac{{5 ({written})}}{{k^2 \lambda}}"
        rf"{slope}\right), \quad k = \frac{{2 \max |b|_1}}{{\lambda}} + \frac{{1}}{{D}}"
    )
    bound = np.abs(discrete.terms.held_range).max() + height
    where = f"for h ≤ {0.2 / (k * discrete.space.reach):.3g}"
    return _Barrier(bound, where, "an exponential", formula)


def _comparison(discrete: Discretisation) -> str:
    low, high = discrete.source.range
    needs = "Convergence also needs a comparison principle, which is"
    if discrete.exponent.follows_solution:
        return f"{needs} not known when {'F' if discrete.exponent.is_fixed else 'θ'} follows u."
    if discrete.equation.about.operator.is_determinant:
        return f"{needs} known on a convex domain."
    if discrete.equation.about.time:
        return f"{needs} known with time, for Lipschitz coefficients and data that u attains."
    if discrete.table.survey.is_singular:
        return (
            f"{needs} known with a positive discount, Lipschitz coefficients and data that u "
            "attains."
        )
    if discrete.equation.about.is_undivided:
        return f"{needs} known if r rises strictly, or f - H(x, 0) - r keeps one strict sign."
    if not discrete.exponent.may_be_nonzero:
        return f"{needs} known for θ = 0."
    if low > 0 or high < 0:
        return f"{needs} known for an f of one strict sign, as this one has at the nodes."
    return f"{needs} not known for an f that vanishes or changes sign."


def range_of_theta(discrete: Discretisation) -> tuple[Status, str]:
    """The status of a claim that rests on the range of θ, and a note on it."""
    if discrete.equation.about.theta.kind != "law":
        return "proved", ""
    least, most = discrete.exponent.extremes
    return "sampled", f" That is for θ from {least:.4g} to {most:.4g}, as on the first iterate."
