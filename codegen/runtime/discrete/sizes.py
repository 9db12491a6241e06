"""How large and how steep a problem's σ, H and r are, on one grid."""

import math
from dataclasses import dataclass, field

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.laws import AT_REST, Index, Laws
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.weights import Table

# The least slope is this share of one cell's share of the expected slope. Knots lie its rise apart.
_NEGLIGIBLE = 1e-3
_UNDERFLOWING = 1e-200  # as in the tail of a pulse: no size to go by


@dataclass(frozen=True)
class Sizes:
    """The defaults are those of a problem with none of the three. `faults` spoil monotonicity."""

    level: float = 0.0  # the middle of g
    slope: float = 1.0  # as expected of u
    least_slope: float = 0.0  # at which σ is taken
    knot_spacing: float = 0.0  # the change in u across which r is interpolated
    sigma: float = 1.0  # at the expected slope
    rate: float = 0.0  # what H and r typically add to the Jacobian's diagonal
    preconditioning: float = 0.0  # one over the σ above which Newton divides by σ
    index: Index | None = None  # of a law for σ
    sigma_vanishes: bool = False
    secant_share: float = 0.0
    rest: float = 0.0  # |H| + |r| where u is constant at the `level`
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # those faults that may spoil uniqueness


def measure(
    laws: Laws, grid: Grid, table: Table, f: Array, level: float, height: float, steepest: float
) -> Sizes:
    """`f` is at the laws' nodes, `height` is what g and obstacles give u, and `steepest` is the
    most that a centred term may change with p.

    The slope is a guess. What it scales vanishes with h, so the error estimate covers a bad one.
    """
    equation, radius, survey = grid.equation, grid.radius, table.survey
    load = (table.cost + table.discount * abs(level)) / (survey.Lam / radius**2 + table.discount)
    forced = max(load, radius * laws.forced_slope(f, level, survey.lam))
    if is_brief := equation.duration < math.inf:  # perhaps too brief for u to get that far
        pushes = np.abs(f).max() + table.cost + table.discount * abs(level) + laws.rest(level)
        forced = min(forced, pushes * equation.duration)
    height = max(height, forced)
    height = next(size for size in (height, abs(level), radius) if size > _UNDERFLOWING)
    slope, fineness = height / radius, grid.fineness
    least_slope = _NEGLIGIBLE * slope * fineness
    knot_spacing = 2.0 ** round(math.log2(max(least_slope * radius * fineness, 1e-12 * abs(level))))

    index = laws.index(least_slope, slope) if equation.about.named("factor") else None
    secant_share, too_steep = 0.0, None
    if equation.about.named("slope"):
        secant_share, too_steep = laws.secant_share(steepest, least_slope, slope)
    may_fall = equation.about.named("value") and not equation.about.named("shift")
    fall = may_fall and laws.fall(level, height)
    falling = [_falling_reaction(fall)] if fall else []
    steep = list(map(_steep_law, filter(None, [index and index.fault, too_steep])))
    # With time, Gronwall's lemma gives uniqueness, unless r has a root or a jump.
    is_harmless = is_brief and not table.form.has_knots

    slopes = np.array([slope, slope * fineness, least_slope, 2 * least_slope])
    usual, gentle, *lowest = laws.sigma(slopes).T
    preconditioning = 0.0
    # Against H alone, dividing by σ would draw Newton to ever steeper slopes.
    is_forced = f.any() or equation.about.named("value") or not equation.about.named("slope")
    if table.form.has_factor and equation.about.operator.is_quasilinear:
        preconditioning = 1 / (usual.max() or 1)
    elif table.form.has_factor and is_forced:
        at_threshold = laws.sigma_at_threshold(
            f, level, (index or laws.index_of_power()).bound / steepest
        )
        preconditioning = 1 / min(max(at_threshold, gentle.max()), usual.max())
    return Sizes(
        level,
        slope,
        least_slope,
        knot_spacing,
        float(usual.max()),
        _rate(laws, level, height, slope, grid.h),
        float(preconditioning),
        index,
        bool(index and (lowest[0] < 0.99 * lowest[1]).all()),
        secant_share,
        laws.rest(level),
        falling + steep,
        steep if is_harmless else falling + steep,
    )


@np.errstate(all="ignore")
def _rate(laws: Laws, level: float, height: float, slope: float, h: float) -> float:
    by_reaction = np.diff(laws.reaction(level + height * np.array([-1.0, 0, 1]))) / height
    by_hamiltonian = np.diff(laws.hamiltonian(np.array([AT_REST, slope]))) / (slope * h)
    rates = np.abs(by_reaction), np.abs(by_hamiltonian)
    return sum(float(rate.max(where=np.isfinite(rate), initial=0)) for rate in rates)


def _falling_reaction(place: str) -> str:
    return (
        f"The reaction falls as u rises, {place}, so the scheme is not monotone and the solution "
        "need not be unique. Which one is found depends on initial."
    )


def _steep_law(fault: str) -> str:
    return (
        f"The scheme is not monotone at every slope: {fault}. The solution need not be unique; "
        "check the answer on a finer grid."
    )
