"""Choosing ε, from its measured effect on the problem.

ε is a rate beside F, in ε u, and a squared slope beside |Du|². The paper's ε = h takes both to be
of size 1. What they really are is found from a rough monotone solve on a coarse grid.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import Bind, System
from codegen.runtime.discrete.traits import Traits
from codegen.runtime.grid.nodes import Grid, spacing_near
from codegen.runtime.grid.transfer import averaged, nearest
from codegen.runtime.schemes import DEFAULT
from codegen.runtime.solvers.globalise import solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Stopped
from codegen.runtime.solvers.newton import Newton

# ε's share of each rival, over (h / radius)^order: the most that a problem of about unit size
# has with the nominal ε, and what any other is given.
_UNIT_SLOPE, _UNIT_RATE = 5.5, 0.6
_CHOSEN_SLOPE, _CHOSEN_RATE = 0.1, 0.01
_DOMINANT = 0.2  # of a rival, at which ε moves the answer by a tenth or more
_PROBE_CELLS = {1: 32, 2: 12, 3: 8}  # only orders of magnitude are wanted
_PROBE_ROUNDS, _PROBE_STEPS = 6, 150  # each round can gain a few powers of ten
_PROBE_SOFTENING = 10  # a larger ε makes the probe far cheaper, and biases it little


class Rivals(NamedTuple):
    """The sizes that ε competes with. One that does not matter is infinite."""

    squared_slope: float
    rate: float  # ε u moves the solution by about ε / rate of its oscillation
    oscillation: float


def regularise(discrete: Discretisation, eps: float | None, bind: Bind | None) -> str | None:
    """Give the problem that ε or its default, and return a warning if ε dominates.

    Without kernels to `bind`, the rivals are only guessed from the data.
    """
    if not discrete.scheme.has_eps or not (_has_slope_term(discrete) or discrete.scheme.has_rate):
        return None
    if eps is None and not discrete.exponent.may_be_nonzero:
        discrete.set_eps(_negligible(discrete))
        return None
    rivals = _measure(discrete, bind) if bind else _guess(discrete)
    rivals = discrete.grid.agreed(rivals)  # each rank has solved the probe, in its own rounding
    if not discrete.scheme.has_rate:
        rivals = rivals._replace(rate=math.inf)
    default = _default(discrete, rivals)
    if eps is None:
        discrete.set_eps(default, _phase_width(discrete, rivals, default))
        return None
    causes = {"ε u is as large as F": rivals.rate, "ε is as large as |Du|²": rivals.squared_slope}
    cause, scale = min(causes.items(), key=lambda rival: rival[1])
    if eps < _DOMINANT * scale or eps < 2 * default:
        return None
    return (
        f"The regularisation dominates: with ε = {eps:.3g}, {cause}, and the answer is not your "
        f"equation's. Use --eps {default:.2g}, or leave ε out."
    )


def _has_slope_term(discrete: Discretisation) -> bool:
    return discrete.source.largest > 0 and discrete.exponent.may_be_nonzero


def _fineness(discrete: Discretisation) -> float:
    return discrete.grid.fineness**discrete.scheme.order


def _default(discrete: Discretisation, rivals: Rivals) -> float:
    nominal = discrete.grid.h**discrete.scheme.order
    most = _fineness(discrete) * min(_UNIT_SLOPE * rivals.squared_slope, _UNIT_RATE * rivals.rate)
    chosen = _chosen(discrete, rivals)
    # On a tiny domain the nominal ε is harmless too, but so small that solvers suffer.
    slenderness = 2 * discrete.grid.radius / discrete.grid.domain.sides.max()
    least = chosen * slenderness**discrete.scheme.order / 1000
    return nominal if least <= nominal <= most and discrete.exponent.may_be_nonzero else chosen


def _chosen(discrete: Discretisation, rivals: Rivals) -> float:
    if not _has_slope_term(discrete):
        return _negligible(discrete)
    share = min(_CHOSEN_SLOPE * rivals.squared_slope, _CHOSEN_RATE * rivals.rate)
    return float(f"{_fineness(discrete) * share:.1e}")  # as the report shows it


def _negligible(discrete: Discretisation) -> float:
    """For a problem that needs no ε. It stays positive, with powers that doubles can hold."""
    rate = discrete.table.survey.lam / discrete.grid.radius**2
    steepest = 1 + max(discrete.exponent.extremes) / 2
    return 10.0 ** round(max(math.log10(rate) - 30, -200 / steepest))


def _phase_width(discrete: Discretisation, rivals: Rivals, eps: float) -> float | None:
    """The range of u over which two phases blend, if ε does not suit as that."""
    suitable = rivals.oscillation * _fineness(discrete)
    is_nominal = eps == discrete.grid.h**discrete.scheme.order
    if not suitable or (is_nominal and suitable / 20 <= eps <= 20 * suitable):
        return None
    return suitable / 2


def _guess(discrete: Discretisation) -> Rivals:
    """From the data alone, and so blind to what a drift does."""
    grid, table, g = discrete.grid, discrete.table, discrete.boundary.range()
    reach = grid.radius / table.survey.Lam
    forced = (discrete.source.largest * reach) ** (1 / (1 + np.array(discrete.exponent.extremes)))
    slope = max(np.ptp(g) / grid.domain.sides.max(), table.cost * reach, min(forced))
    oscillation = slope * grid.radius
    magnitude = np.abs(g).max() + oscillation
    shift = magnitude * grid.radius**2 / (2 * table.survey.least_trace)
    return _rivals(discrete, slope**2 / 2, oscillation, magnitude, shift)


def _rivals(
    discrete: Discretisation, squared_slope: float, spread: float, magnitude: float, shift: float
) -> Rivals:
    """ε u moves the solution by ε times `shift`. `spread` is its oscillation."""
    rate = max(spread, 1e-9 * magnitude) / shift if shift else math.inf
    load = discrete.table.discount * magnitude + discrete.table.cost
    if not _has_slope_term(discrete):
        squared_slope = math.inf
    elif Traits(discrete).may_have_plateau and load:
        # Against a discount or a cost, u may have a plateau whose slope has |Du|^θ load = f.
        thetas = np.maximum(discrete.exponent.extremes, 0.5)
        plateau = ((discrete.source.largest / load) ** (2 / thetas)).min()
        squared_slope = min(squared_slope, 10 * plateau)
    return Rivals(float(squared_slope), float(rate), float(spread))


def _measure(discrete: Discretisation, bind: Bind) -> Rivals:
    """Solve roughly on a coarse grid, again with a smaller ε while that one's own is too large."""
    rivals = guess = _guess(discrete)
    probe = _probe(discrete)
    if not probe.source.largest and discrete.source.largest:
        return guess
    u = probe.iterate()
    with contextlib.suppress(ProblemError):  # a law of θ may have no value at a rough iterate
        for round_ in range(_PROBE_ROUNDS):
            eps = _PROBE_SOFTENING * _chosen(probe, rivals)
            if round_ >= 1 + probe.exponent.follows_solution and probe.eps <= 3 * eps:
                break
            probe.set_eps(eps, rivals.oscillation * _fineness(probe) or None)
            rivals = _solve_and_measure(discrete, bind(probe), u) or rivals
            rivals = rivals._replace(squared_slope=rivals.squared_slope or guess.squared_slope)
    return rivals


def _solve_and_measure(discrete: Discretisation, system: System, u: Array) -> Rivals | None:
    probe = system.discrete
    newton = Newton(system, Log(limit=_PROBE_STEPS))
    system.inputs.freeze(u)
    steepest = math.inf
    try:
        solve_frozen(newton, u, Goal(accuracy=0.2))
    except Stopped:  # it has the sizes all the same, unless it ran wild and would make ε huge
        steepest = 100 * _guess(discrete).squared_slope
    shift = newton.response(u, u * system.space.mask)
    if shift is None:
        return None
    grid, means = probe.grid, []
    values, own = grid.around(probe.space.on_grid(u), 1)
    for axis in range(values.ndim):
        squares = np.diff(values, axis=axis)[own] ** 2
        means.append(grid.total(np.nansum(squares)) / max(1, grid.total(squares >= 0)))
    extremes = *grid.range(values), *probe.boundary.range()
    low, high = min(extremes[::2]), max(extremes[1::2])
    slope, moved = min(sum(means) / grid.h**2, steepest), system.vectors.norms(shift).largest
    return _rivals(discrete, slope, high - low, max(high, -low), moved)


def _probe(discrete: Discretisation) -> Discretisation:
    """The problem on the coarsest grid that holds its shape, and on which a drift can trap."""
    grid, table = discrete.grid, discrete.table
    h = grid.h * grid.cells / _PROBE_CELLS[len(grid.shape)]
    h = min(h, grid.radius / 2)
    if table.drift:
        h = min(h, max(4 * table.survey.lam / table.drift, 2 * grid.h))
    while True:
        with contextlib.suppress(ProblemError):
            coarse = grid.coarse(spacing_near(grid.equation, h)) if h > grid.h else grid
            f = _mean_f(discrete, coarse)
            arrays = {name: nearest(a, grid, coarse) for name, a in discrete.arrays.items()}
            samples = discrete.samples and min(discrete.samples, 9)
            probe = Discretisation(coarse, DEFAULT, None, samples, arrays | {"f": f})
            covered = probe.space.count * (coarse.h / grid.h) ** len(grid.shape)
            if covered >= discrete.space.count / 2:
                return probe
        if h <= grid.h:
            return discrete.resampled(DEFAULT, discrete.samples)
        h /= 2


def _mean_f(discrete: Discretisation, coarse: Grid) -> Array:
    """From a few thousand nodes, unless they miss f's peak."""
    grid, f = discrete.grid, discrete.space.view(discrete.source.values)
    for stride in (max(1, int(coarse.h / grid.h / 4)), 1):
        some = tuple(slice(-side.start % stride, None, stride) for side in grid.part.block)
        values = np.where(discrete.space.unknown[some], f[some], 0)
        if grid.largest(values) >= discrete.source.largest / 2:
            break
    axes = [axis[side] for axis, side in zip(grid.axes, some, strict=True)]
    return averaged(values, discrete.space.unknown[some], axes, grid, coarse)
