"""Choosing ε, from its measured effect on the problem.

ε is a rate beside F, in ε u, and a squared slope beside |Du|². The paper's ε = h takes both to be
of size 1. What they really are is found from a rough monotone solve on a coarse grid.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.carry import averaged, nearest
from codegen.runtime.grid.nodes import Grid, spacing_near
from codegen.runtime.schemes import DEFAULT
from codegen.runtime.solvers.globalise import solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Stopped
from codegen.runtime.solvers.newton import Newton

Bind = Callable[[Discretisation], System]

# ε's share of each rival, over (h / radius)^order: the most that a problem of about unit size
# has with the nominal ε, and what any other is given.
_UNIT_SLOPE, _UNIT_RATE = 5.5, 0.6
_CHOSEN_SLOPE, _CHOSEN_RATE = 0.1, 0.01
_DOMINANT = 0.2
_PROBE_CELLS = {1: 32, 2: 12, 3: 8}
_PROBE_ROUNDS, _PROBE_STEPS = 6, 150
_PROBE_SOFTENING = 10  # a larger ε makes the probe far cheaper, and biases it little


class Scales(NamedTuple):
    """The sizes that ε competes with. One that does not matter is infinite."""

    squared_slope: float
    rate: float  # ε u moves the solution by about ε / rate of its oscillation
    oscillation: float


def regularise(problem: Discretisation, eps: float | None, bind: Bind | None) -> str | None:
    """Give the problem that ε or its default, and return a warning if ε dominates.

    Without kernels to `bind`, the scales are only guessed from the data.
    """
    if not problem.scheme.has_eps or not (_has_slope_term(problem) or problem.scheme.has_rate):
        return None
    if eps is None and not problem.exponent.may_be_nonzero:
        problem.set_eps(_negligible(problem))
        return None
    scales = _measure(problem, bind) if bind else _guess(problem)
    scales = problem.grid.part.first(scales)  # each rank has solved the probe, in its own rounding
    if not problem.scheme.has_rate:
        scales = scales._replace(rate=math.inf)
    default = _default(problem, scales)
    if eps is None:
        problem.set_eps(default, _phase_width(problem, scales, default))
        return None
    rivals = {"ε u rivals F(D²u)": scales.rate, "ε rivals |Du|²": scales.squared_slope}
    cause, scale = min(rivals.items(), key=lambda rival: rival[1])
    if eps < _DOMINANT * scale or eps < 2 * default:
        return None
    return (
        f"The regularisation dominates: with ε = {eps:.3g}, {cause}, and the answer is not your "
        f"equation's. Use --eps {default:.2g}, or leave ε out."
    )


def _has_slope_term(problem: Discretisation) -> bool:
    return problem.largest_f > 0 and problem.exponent.may_be_nonzero


def _fineness(problem: Discretisation) -> float:
    return problem.grid.fineness**problem.scheme.order


def _default(problem: Discretisation, scales: Scales) -> float:
    nominal = problem.grid.h**problem.scheme.order
    most = _fineness(problem) * min(_UNIT_SLOPE * scales.squared_slope, _UNIT_RATE * scales.rate)
    chosen = _chosen(problem, scales)
    # On a tiny domain the nominal ε is harmless too, but so small that solvers suffer.
    slenderness = 2 * problem.grid.radius / problem.grid.domain.sides.max()
    least = chosen * slenderness**problem.scheme.order / 1000
    return nominal if least <= nominal <= most and problem.exponent.may_be_nonzero else chosen


def _chosen(problem: Discretisation, scales: Scales) -> float:
    if not _has_slope_term(problem):
        return _negligible(problem)
    share = min(_CHOSEN_SLOPE * scales.squared_slope, _CHOSEN_RATE * scales.rate)
    return float(f"{_fineness(problem) * share:.1e}")  # as the report shows it


def _negligible(problem: Discretisation) -> float:
    """For a problem that needs no ε. It stays positive, with powers that doubles can hold."""
    rate = problem.table.survey.lam / problem.grid.radius**2
    steepest = 1 + max(problem.exponent.extremes()) / 2
    return 10.0 ** round(max(math.log10(rate) - 30, -200 / steepest))


def _phase_width(problem: Discretisation, scales: Scales, eps: float) -> float | None:
    """The range of u over which two phases blend, if ε does not suit as that."""
    suitable = scales.oscillation * _fineness(problem)
    is_nominal = eps == problem.grid.h**problem.scheme.order
    if not suitable or (is_nominal and suitable / 20 <= eps <= 20 * suitable):
        return None
    return suitable / 2


def _guess(problem: Discretisation) -> Scales:
    """From the data alone, and so blind to what a drift does."""
    grid, table, g = problem.grid, problem.table, problem.boundary.range()
    reach = grid.radius / table.survey.Lam
    forced = [(problem.largest_f * reach) ** (1 / (1 + t)) for t in problem.exponent.extremes()]
    slope = max(np.ptp(g) / grid.domain.sides.max(), table.cost * reach, min(forced))
    oscillation = slope * grid.radius
    magnitude = np.abs(g).max() + oscillation
    shift = magnitude * grid.radius**2 / (2 * table.survey.least_trace)
    return _scales(problem, slope**2 / 2, oscillation, magnitude, shift)


def _scales(
    problem: Discretisation,
    squared_slope: float,
    oscillation: float,
    magnitude: float,
    shift: float,
) -> Scales:
    """ε u moves the solution by ε times `shift`."""
    rate = max(oscillation, 1e-9 * magnitude) / shift if shift else math.inf
    if not _has_slope_term(problem):
        squared_slope = math.inf
    elif problem.may_have_plateau and (
        load := problem.table.discount * magnitude + problem.table.cost
    ):
        # Against a discount or a cost, u may have a plateau whose slope has |Du|^θ load = f.
        thetas = np.maximum(problem.exponent.extremes(), 0.5)
        plateau = ((problem.largest_f / load) ** (2 / thetas)).min()
        squared_slope = min(squared_slope, 10 * plateau)
    return Scales(float(squared_slope), float(rate), float(oscillation))


def _measure(problem: Discretisation, bind: Bind) -> Scales:
    """Solve roughly on a coarse grid, again with a smaller ε while that one's own is too large."""
    scales = guess = _guess(problem)
    probe = _probe(problem)
    if not probe.largest_f and problem.largest_f:
        return guess
    u = probe.iterate()
    with contextlib.suppress(ProblemError):  # a law of θ may have no value at a rough iterate
        for round_ in range(_PROBE_ROUNDS):
            eps = _PROBE_SOFTENING * _chosen(probe, scales)
            if round_ >= 1 + probe.exponent.follows_solution and probe.eps <= 3 * eps:
                break
            probe.set_eps(eps, scales.oscillation * _fineness(probe) or None)
            scales = _solve_and_measure(problem, bind(probe), u) or scales
            scales = scales._replace(squared_slope=scales.squared_slope or guess.squared_slope)
    return scales


def _solve_and_measure(problem: Discretisation, system: System, u: Array) -> Scales | None:
    probe = system.problem
    newton = Newton(system, Log(probe.grid.h, _PROBE_STEPS, [], None))
    system.freeze(u)
    with contextlib.suppress(Stopped):  # even unfinished, it has the sizes
        solve_frozen(newton, u, Goal(accuracy=0.2), persist=False)
    shift = newton.response(u, u * system.unknown)
    if shift is None:
        return None
    part, means = system.part, []
    values, own = part.around(probe.on_grid(u), 1)
    for axis in range(values.ndim):
        squares = np.diff(values, axis=axis)[own] ** 2
        means.append(part.sum(np.nansum(squares)) / max(1, part.sum(np.sum(squares >= 0))))
    extremes = *part.range(values), *probe.boundary.range()
    low, high = min(extremes[::2]), max(extremes[1::2])
    return _scales(
        problem,
        sum(means) / probe.grid.h**2,
        high - low,
        max(high, -low),
        system.norms(shift).largest,
    )


def _probe(problem: Discretisation) -> Discretisation:
    """The problem on the coarsest grid that holds its shape, and on which a drift can trap."""
    grid, table = problem.grid, problem.table
    h = grid.h * grid.cells / _PROBE_CELLS[len(grid.shape)]
    h = min(h, grid.radius / 2)
    if table.drift:
        h = min(h, max(4 * table.survey.lam / table.drift, 2 * grid.h))
    while True:
        with contextlib.suppress(ProblemError):
            coarse = grid.coarse(spacing_near(grid.equation, h)) if h > grid.h else grid
            f = _mean_f(problem, coarse)
            arrays = {name: nearest(a, grid, coarse) for name, a in problem.arrays.items()}
            samples = problem.samples and min(problem.samples, 9)
            probe = Discretisation(coarse, DEFAULT, None, samples, arrays | {"f": f})
            if probe.unknowns * (coarse.h / grid.h) ** len(grid.shape) >= problem.unknowns / 2:
                return probe
        if h <= grid.h:
            return Discretisation(grid, DEFAULT, None, problem.samples, problem.sampled())
        h /= 2


def _mean_f(problem: Discretisation, coarse: Grid) -> Array:
    """From a few thousand nodes, unless they miss f's peak."""
    grid, f = problem.grid, problem.layout.view(problem.f)
    for stride in (max(1, int(coarse.h / grid.h / 4)), 1):
        some = tuple(slice(-side.start % stride, None, stride) for side in grid.part.block)
        values = np.where(problem.unknown[some], f[some], 0)
        if grid.part.largest(values) >= problem.largest_f / 2:
            break
    axes = [axis[side] for axis, side in zip(grid.axes, some, strict=True)]
    return averaged(values, problem.unknown[some], axes, grid, coarse)
