"""The distance from the equation's true solution, from two coarser grids and the order they show.

ε and the spacing of sampled controls grow with h on those grids, so their errors are included.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.grid.resample import within_reach
from codegen.runtime.grid.transfer import transfer
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.nested import GridFunction, interpolated, rescaled

STALLED_ORDER = 0.2  # an error that falls more slowly than h to this power has stopped falling
# Orders in this range are extrapolated by. Outside it, luck has had a hand in one of the gaps,
# as when a cusp falls nearer a node on one grid than on the next.
_REGULAR = (0.55, 2.2)
_SAFETY = 1.5  # on Richardson's estimate, since the observed order is itself uncertain
_SHARE = 0.03  # of a difference between grids, which the solver may leave on the other grid
_FEW_NODES = 2000  # in 1D: up to here a solve's time is overhead, and a finer grid is as cheap


class Solver(Protocol):
    """What solves the problem on other grids."""

    upwind_order: float  # the most that is believed where the scheme upwinds
    can_refine: bool  # whether a finer grid may be cheap

    def coarser_answer(self, answer: GridFunction) -> GridFunction: ...

    def polish(self, answer: GridFunction, goal: Goal) -> None: ...

    def error_in_time(self) -> float: ...


class Estimate(NamedTuple):
    """`stall` says where and how the grids fail to converge, if they do."""

    error: float
    order: float  # by which to forecast the error on a finer grid
    stall: str | None
    coarser: GridFunction
    in_time: float = 0.0  # the steps' share of the error
    is_local: bool = False  # whether a stall is only in the maximum


class _Gap(NamedTuple):
    """Between the solutions on two grids."""

    largest: float
    mean: float
    place: str
    ratio: float  # of the spacings
    is_upwinded: bool  # whether the finer grid has too little diffusion where the gap is wide


def estimate(
    fine: GridFunction,
    solver: Solver,
    accuracy: float,
    is_tamed: bool,
    extremes: tuple[float, float],
) -> Estimate:
    """`accuracy` is the solver's, beside u's `extremes`. Raises if no coarser grid is solved."""
    found = _in_space(fine, _Grids(solver, accuracy, is_tamed, extremes))
    in_time = _SAFETY * solver.error_in_time()
    if in_time > found.error:  # beside which a stall in space is noise
        found = found._replace(stall=None, order=2)
    # Each rank has solved the smallest grids in its own rounding, and all must go on alike.
    error, order, stall, in_time, is_local = fine.discrete.grid.agreed(
        (found.error + in_time, found.order, found.stall, in_time, found.is_local)
    )
    return Estimate(error, order, stall, found.coarser, in_time, is_local)


def ladder(fine: GridFunction, solver: Solver, goal: Goal) -> list[GridFunction]:
    """The answer, and those of up to two coarser grids, solved to that goal."""
    answers = [fine]
    with contextlib.suppress(ProblemError, Stopped):
        for _ in range(2):
            solver.polish(coarse := solver.coarser_answer(answers[-1]), goal)
            answers.append(coarse)
    return answers


def from_gaps(
    gaps: Sequence[float], grids: Sequence[Discretisation], noise: float
) -> tuple[float, float]:
    """The error and the order of a quantity that changes by these gaps down a `ladder`."""
    ratios = [coarse.grid.h / fine.grid.h for fine, coarse in itertools.pairwise(grids)]
    if not gaps:
        return math.inf, 1
    gap, most = abs(gaps[0]), 1 if _has_wall(grids[0]) else grids[0].scheme.order
    if len(gaps) == 1 or max(map(abs, gaps)) <= 10 * noise:
        return noise + _SAFETY * gap, most
    observed = _order(gap, abs(gaps[1]), *ratios)
    order = min(
        observed if observed > _REGULAR[0] else 1, 2 if 1.75 < observed < _REGULAR[1] else most
    )
    if observed > _REGULAR[1] or gaps[0] * gaps[1] < 0:  # the last gap may be small by luck
        gap = max(gap, abs(gaps[1]) / ratios[1] ** order)
    return noise + _SAFETY * gap / (ratios[0] ** order - 1), order


def _in_space(fine: GridFunction, grids: "_Grids") -> Estimate:
    most: float = fine.discrete.scheme.order
    middle, first = grids.coarser(fine)
    finer = grids.finer(fine)
    if finer and fine.discrete.exponent.follows_solution and finer > 5 * first.largest:
        finer = None  # the finer grid has found another of the equation's solutions
    if finer is not None and finer <= max(first.largest, 10 * grids.noise):
        return Estimate(grids.noise + _SAFETY * finer, most, None, middle)
    try:
        second = grids.coarser(middle)[1]
    except ProblemError:  # with one coarser grid, only a cautious order can be assumed
        return Estimate(grids.noise + _SAFETY * (finer or first.largest), 1, None, middle)
    if first.largest <= 10 * grids.noise:
        return Estimate(grids.noise + _SAFETY * (finer or first.largest), most, None, middle)

    observed = _order(first.largest, second.largest, first.ratio, second.ratio)
    on_average = _order(first.mean, second.mean, first.ratio, second.ratio)
    gap, order = first.largest, min(max(observed, on_average - 0.6), 2)
    if first.is_upwinded:
        # The order is at most 1, and 1/2 where a kink travels. Coarse grids often feign more.
        most = grids.solver.upwind_order
        gap, order = max(gap, second.largest / 3), min(max(observed, 0.5), most)
    elif _has_wall(fine.discrete):  # whose error also varies with where it cuts the cells
        gap, order, most = max(1.3 * gap, second.largest / 2), 1, 1
    elif observed > _REGULAR[1]:  # the last gap may be small by luck
        gap, order = 1.6 * gap, 1.5
    elif observed < _REGULAR[0]:
        order = 1
    elif observed < 1.75:  # a first-order scheme is of second order where it upwinds nothing
        order = min(order, most)
    if order > 1 and _between_nodes(fine, middle) > 3 * first.largest:
        order = 1
    is_local = on_average > 0.5
    stall = _stall(first, second, is_local) if observed < STALLED_ORDER else None
    error = grids.noise + _SAFETY * (finer or gap / (first.ratio**order - 1))
    if fine.discrete.terms.obstacles:  # the greatest gap is luck, by where a free boundary falls
        observed = max(observed, on_average)
    return Estimate(error, max(order, min(observed, most)), stall, middle, is_local=is_local)


def _has_wall(discrete: Discretisation) -> bool:
    """Whether it has one that is slanted, curved or oblique, and so is of first order."""
    wall = discrete.space.arms.wall if discrete.space.arms else None
    return bool(discrete.space.faces) and discrete.grid.anywhere(wall.weights if wall else False)


class _Grids:
    """Other grids, each solved just well enough to show its distance from the last."""

    def __init__(
        self, solver: Solver, accuracy: float, is_tamed: bool, extremes: tuple[float, float]
    ) -> None:
        self.solver, self._accuracy, self._is_tamed = solver, accuracy, is_tamed
        low, high = extremes
        magnitude = max(-low, high)
        self._size = min(high - low, magnitude) or 1.0
        self.noise = max(accuracy * min(high - low, magnitude), 64 * math.ulp(1.0) * magnitude)

    def coarser(self, fine: GridFunction) -> tuple[GridFunction, _Gap]:
        answer, h = self.solver.coarser_answer(fine), fine.discrete.grid.h
        if not self._is_tamed:  # the threshold plays no part in the answer, so must play none here
            answer.discrete.sharpening = fine.discrete.sharpening * answer.discrete.grid.h / h
        there = _values_on(answer.discrete, fine)
        return answer, self._solved_until_clear(answer, lambda: _gap(answer, there, h))

    def finer(self, answer: GridFunction) -> float | None:
        """The distance from a grid of a quarter the spacing, where that is cheap."""
        discrete = answer.discrete
        has_arrays = any(values.ndim for values in discrete.arrays.values())
        is_small = len(discrete.grid.shape) == 1 and discrete.grid.shape[0] <= _FEW_NODES
        if has_arrays or not (is_small and self.solver.can_refine):
            return None
        try:
            finer = rescaled(discrete, 1 / 4)
            other = GridFunction(finer, interpolated(discrete, answer.u, finer))
            return self._solved_until_clear(
                other, lambda: _gap(answer, _values_on(discrete, other), finer.grid.h)
            ).largest
        except (Stopped, ProblemError):
            return None

    def _solved_until_clear(self, answer: GridFunction, measure: Callable[[], _Gap]) -> _Gap:
        asked = math.inf
        while True:
            gap = measure()
            # An interpolated start agrees with its source, which says nothing of the gap to come.
            share = _SHARE * gap.largest / self._size
            needed = max(self._accuracy, min(share, 1e-3), 1e-5 if asked == math.inf else 0)
            if asked <= 3 * needed:
                return gap
            asked = needed
            self.solver.polish(answer, Goal(asked))


def _values_on(target: Discretisation, answer: GridFunction) -> Array:
    return transfer(
        within_reach, answer.discrete.to_interpolate(answer.u), answer.discrete.grid, target.grid
    )


def _between_nodes(fine: GridFunction, coarse: GridFunction) -> float:
    """The gap at all the finer nodes. It is far larger where a cusp falls between coarser ones."""
    gaps = np.abs(fine.discrete.space.view(fine.u) - _values_on(fine.discrete, coarse))
    largest = np.fmax.reduce(gaps, axis=None, where=fine.discrete.space.unknown, initial=0.0)
    return fine.discrete.grid.greatest(largest)


def _gap(answer: GridFunction, finer_values: Array, finer_h: float) -> _Gap:
    coarse = answer.discrete
    gaps = np.abs(coarse.space.view(answer.u) - finer_values)
    known = coarse.space.unknown & np.isfinite(gaps)
    grid = coarse.grid
    if not (count := grid.total(known)):
        raise ProblemError("no node of the coarser grid lies well inside the domain")
    gaps[~known] = 0
    largest, index = grid.peak(gaps)
    is_upwinded = False
    if coarse.table.survey.is_singular:
        weak = np.broadcast_to(coarse.table.lacks_diffusion(finer_h), grid.interior.sum())
        is_upwinded = grid.largest(gaps[grid.interior][weak]) > largest / 2
    mean, ratio = grid.total(gaps) / count, grid.h / finer_h
    return _Gap(largest, mean, grid.place(index, with_time=False), ratio, is_upwinded)


def _order(finer: float, coarser: float, first: float, second: float) -> float:
    """The p for which errors C h^p leave these two gaps. The two ratios are nearly equal."""
    rough = math.log(max(coarser, 1e-300) / max(finer, 1e-300)) / math.log(first)
    p = min(max(rough, 0.5), 4)
    return rough - math.log((second**p - 1) / (first**p - 1)) / math.log(first)


def _stall(first: _Gap, second: _Gap, is_local: bool) -> str:
    gaps = f"u changes by {second.largest:.2g} and then by {first.largest:.2g} as h is halved"
    if is_local:
        return (
            f"near {first.place}, where {gaps}. On average they do, and differ by "
            f"{first.mean:.2g}. If u jumps there, the estimate does not hold beside that point: "
            "read u away from it. If u has a thin layer there, use a smaller h"
        )
    return f"yet: {gaps}, most at {first.place}. Use a smaller h"
