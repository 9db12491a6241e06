"""The distance from the equation's true solution, from two coarser grids and the order they show.

ε and the spacing of sampled controls grow with h on those grids, so their errors are included.
"""

import math
from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.grid.resample import at_coarser
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.nested import Nested, Rung

STALLED_ORDER = 0.2  # an error that falls more slowly than h to this power has stopped falling
_LEAST_ORDER = 0.5  # that is extrapolated by
_SAFETY = 1.4
_SHARE = 0.03  # of a difference between grids, which the solver may leave on the coarser


class Estimate(NamedTuple):
    """`stall` says where and how the grids fail to converge, if they do."""

    error: float
    order: float  # the one that was extrapolated by
    stall: str | None
    coarser: Rung


class _Gap(NamedTuple):
    """Between the solutions on two grids."""

    largest: float
    mean: float
    place: str
    ratio: float  # of the spacings


def estimate(fine: Rung, solver: Nested, accuracy: float, is_tamed: bool) -> Estimate:
    """`accuracy` is the solver's, beside u's size. Raises if no coarser grid can be solved."""
    values = fine.problem.on_grid(fine.u)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    magnitude = max(-low, high)
    size = min(high - low, magnitude)
    noise = max(accuracy * size, 64 * np.finfo(float).eps * magnitude)
    middle, first = _coarser(fine, values, solver, size, accuracy, is_tamed)
    most = fine.problem.scheme.order
    try:
        _, second = _coarser(
            middle, middle.problem.on_grid(middle.u), solver, size, accuracy, is_tamed
        )
    except ProblemError:  # with one coarser grid, only a cautious order can be assumed
        return Estimate(noise + _SAFETY * first.largest / (first.ratio - 1), 1, None, middle)
    if first.largest <= 10 * noise:
        return Estimate(noise + first.largest, most, None, middle)

    observed = _order(first.largest, second.largest, first.ratio, second.ratio)
    order = min(max(observed, _LEAST_ORDER), most)
    # A gap that fell faster than the scheme's order may be small by luck.
    expected = (
        second.largest * (first.ratio**order - 1) / (second.ratio**order - 1) / first.ratio**order
    )
    gap = max(first.largest, min(expected, 2 * first.largest))
    stall = None
    if observed < STALLED_ORDER:
        is_local = _order(first.mean, second.mean, first.ratio, second.ratio) > _LEAST_ORDER
        stall = _stall(first, second, is_local)
    return Estimate(noise + _SAFETY * gap / (first.ratio**order - 1), order, stall, middle)


def _coarser(
    fine: Rung, values: Array, solver: Nested, size: float, accuracy: float, is_tamed: bool
) -> tuple[Rung, _Gap]:
    """The next coarser grid, solved well enough to show its distance from this one."""
    rung = solver.rung_below(fine)
    grid, coarse = fine.problem.grid, rung.problem
    if not is_tamed:  # the knee plays no part in the answer, so it must play none here
        coarse.sharpening = fine.problem.sharpening * coarse.grid.h / grid.h
    there = at_coarser(values, grid.axes, coarse.grid.axes)
    asked = math.inf
    while True:
        gap = _gap(coarse, there, rung.u, coarse.grid.h / grid.h)
        needed = max(accuracy, min(_SHARE * gap.largest / (size or 1.0), 1e-3))
        if asked <= 3 * needed:
            return rung, gap
        asked = needed
        solver.polish(rung, Goal(asked))


def _gap(coarse: Discretisation, there: Array, u: Array, ratio: float) -> _Gap:
    gaps = np.abs(coarse.layout.view(u) - there)
    known = coarse.unknown & np.isfinite(gaps)
    if not known.any():
        raise ProblemError("no node of the coarser grid lies well inside the domain")
    gaps[~known] = 0
    place = coarse.equation.place(coarse.grid.points(np.array([gaps.argmax()])))
    return _Gap(float(gaps.max()), float(gaps.sum() / np.count_nonzero(known)), place, ratio)


def _order(finer: float, coarser: float, first: float, second: float) -> float:
    """The p for which errors C h^p leave these two gaps. The two ratios are nearly equal."""
    rough = math.log(max(coarser, 1e-300) / max(finer, 1e-300)) / math.log(first)
    p = min(max(rough, _LEAST_ORDER), 4)
    return rough - math.log((second**p - 1) / (first**p - 1)) / math.log(first)


def _stall(first: _Gap, second: _Gap, is_local: bool) -> str:
    gaps = f"u changes by {second.largest:.2g} and then by {first.largest:.2g} as h is halved"
    if is_local:
        return (
            f"near {first.place}, where {gaps}. On average they do, and differ by "
            f"{first.mean:.2g}. If the data jump there, smooth them or read u away from that "
            "point; if u has a thin layer there, use a smaller h"
        )
    return f"yet: {gaps}, most at {first.place}. Use a smaller h, and leave out any eps or samples"
