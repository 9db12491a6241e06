"""Choosing the grid: refining until the estimated error is small enough."""

import math
from collections.abc import Callable

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.lattice import most_nodes
from codegen.runtime.grid.nodes import BYTES_PER_NODE, respaced, spacing
from codegen.runtime.problem.equation import Equation
from codegen.runtime.ranks import Ranks
from codegen.runtime.solution import Solution
from codegen.runtime.solve import CHEAP_NODES, Outcome

_AIM = 0.92  # of the accuracy, so that a slightly wrong forecast needs no further grid
_TRUSTED = 4.5  # the most that h is divided by on the way to the last grid
_ROUNDING = 300 * float(np.finfo(float).eps)  # of max|u|: a few times the solver's own limit

Solve = Callable[[float | Array, Outcome | None], Outcome]  # on that grid, from a coarser answer


def refine(equation: Equation, accuracy: float, solve: Solve, ranks: Ranks) -> Solution:
    """The answer or, with a `failure` that says what was reached, the best that could be had."""
    last = best = _first(equation, solve)
    limit = min(most_nodes(1.3 * BYTES_PER_NODE[equation.dimension], ranks), last.most_nodes)
    is_stretched = np.ndim(spacing(equation, None, None)) > 0
    seconds, stalls = dict(last.solution.seconds), 0
    while not last.solution.failure and not _meets(last, accuracy):
        factor, obstacle = _forecast(last, accuracy, limit)
        nodes = last.solution.part.size
        if stalls >= 2 and not obstacle:
            obstacle = "the estimate has stopped falling with h"
        if obstacle:
            factor = min(factor, (min(last.cheap_nodes, limit) / nodes) ** (1 / equation.dimension))
        if factor > _TRUSTED:  # the forecast is better from a nearer grid
            factor = min(max(factor / 4, 2), 8)
        try:
            if obstacle and factor < 1.3:
                raise ProblemError(obstacle)
            spacings = last.solution.spacings if is_stretched else last.solution.h
            last = solve(respaced(equation, spacings, 1 / max(factor, 1.1)), last)
        except (ProblemError, MemoryError) as error:
            reason = str(error).rstrip(".") if isinstance(error, ProblemError) else "memory ran out"
            return _fallen_short(best.solution, accuracy, reason, seconds)
        stalls = 0 if _error(last) < _error(best) / factor**0.25 else stalls + 1
        best = last if _error(last) <= 1.5 * _error(best) else best
        for part, time in last.solution.seconds.items():
            seconds[part] = seconds.get(part, 0) + time
    if last.solution.failure and best.solution.converged:
        reason = f"at h = {last.solution.h:.3g}, {last.solution.failure}"
        return _fallen_short(best.solution, accuracy, reason, seconds)
    last.solution.seconds = seconds
    return last.solution


def _first(equation: Equation, solve: Solve) -> Outcome:
    """On half the default cells, or on as many more as it takes to see the domain."""
    h = 2 * spacing(equation, None, None)
    while True:
        try:
            return solve(respaced(equation, h, 1), None)
        except ProblemError as error:
            h /= 2
            if error.argument != "domain" or np.prod(equation.domain.sides / h) > 4 * CHEAP_NODES:
                raise


def _error(outcome: Outcome) -> float:
    estimate = outcome.solution.main_estimate
    return math.inf if estimate is None else estimate


def _meets(outcome: Outcome, accuracy: float) -> bool:
    """Where the grids do not converge, the estimate is only a rough size."""
    is_rough = outcome.estimate is None or outcome.estimate.stall
    return _error(outcome) <= accuracy / (4 if is_rough else 1)


def _forecast(last: Outcome, accuracy: float, limit: float) -> tuple[float, str | None]:
    """By how much h must be divided, and what forbids that, if anything does."""
    part = last.solution.part
    roundoff = _ROUNDING * last.solution.lattice.largest(
        last.solution.eigenvalue or last.solution.u
    )
    if last.estimate is None or last.estimate.stall:
        factor = 2.0
    else:
        factor = (_error(last) / (_AIM * max(accuracy, roundoff))) ** (1 / last.estimate.order)
    if accuracy < roundoff:
        return factor, f"rounding allows no less than about {roundoff:.1g}"
    if (needed := part.size * factor ** len(part.shape)) > limit:
        what = "time" if last.solution.stepper else "memory"
        return factor, f"it needs about {needed:.2g} nodes, and {what} allows {limit:.2g}"
    return factor, None


def _fallen_short(
    solution: Solution, accuracy: float, reason: str, seconds: dict[str, float]
) -> Solution:
    estimate = solution.main_estimate
    reached = "no estimate" if estimate is None else f"an estimated error of {estimate:.2g}"
    solution.converged, solution.seconds = False, seconds
    solution.failure = (
        f"the accuracy {accuracy:g} was not reached: {reason}. The best answer, at "
        f"h = {solution.h:.3g}, has {reached}; ask for that much"
    )
    return solution
