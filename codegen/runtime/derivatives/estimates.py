"""Each derivative's error, from the same derivative on coarser grids."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codegen.runtime.arrays import Array, eroded, near_zero
from codegen.runtime.derivatives.nudge import SHARE
from codegen.runtime.derivatives.wanted import Fields, Wanted
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.grid.resample import within_reach
from codegen.runtime.grid.transfer import transfer
from codegen.runtime.result.estimate import from_gaps
from codegen.runtime.result.record import Record

_ROUNDING = 1e-14  # of u: what the solver leaves at best


class Level(NamedTuple):
    """The derivatives on one grid, at each time that counts."""

    discrete: Discretisation
    frames: Sequence[Fields]


def estimate_derivatives(
    solution: Record, wanted: Wanted, levels: Sequence[Level], halved: Level | None = None
) -> None:
    """`levels` go from the answer's grid down. The last may have been run with `halved` steps."""
    if len(levels) < 2:
        return
    grids, grid = [level.discrete for level in levels], levels[0].discrete.grid
    for name in wanted.names:
        (first, place), *others = (_gap(*pair, name) for pair in itertools.pairwise(levels))
        size = max(grid.largest(fields[name]) for fields in levels[0].frames)
        noise = _noise(solution, wanted, name, size)
        error = from_gaps([first, *(gap for gap, _ in others)], grids, noise)[0]
        if halved:  # with Euler's steps, that gap is half of the error
            error += 2 * _gap(halved, levels[-1], name)[0] * (1 + (solution.stepper != "bdf2") / 2)
        error = solution.diff_estimates[name] = grid.agreed(error)
        if error > max(size / 10, 100 * noise):
            solution.warnings.append(
                f"The derivative in {name} has an estimated error of {error:.2g}, beside its size "
                f"of {size:.2g}. That is near {place}, where u has a kink, a corner or a thin "
                "layer. Read it away from there or, for a layer, use a smaller h."
            )


def _noise(solution: Record, wanted: Wanted, name: str, size: float) -> float:
    """What rounding leaves and, in a parameter, the length of the step."""
    largest = max(map(abs, solution.extremes()))
    if name in wanted.axes:
        return _ROUNDING * largest / float(np.prod(np.take(solution.spacings, wanted.axes[name])))
    if name == wanted.time:
        assert solution.times is not None
        return 1e5 * _ROUNDING * largest / float(np.abs(solution.times).max())
    step = SHARE * abs(solution.parameters[name] or 1.0)
    return _ROUNDING * largest / step + size * (2e-6 + (step * size / largest if largest else 0))


def _gap(fine: Level, coarse: Level, name: str) -> tuple[float, str]:
    """The greatest, and its place. At the finer nodes too, where a kink spoils interpolation."""
    found = []
    for own, other in ((fine, coarse), (coarse, fine)):
        grid, source = own.discrete.grid, other.discrete.grid
        apart = _off_thin_walls(source)
        for here, there in zip(own.frames, other.frames, strict=True):
            gaps: Array = here[name] - transfer(within_reach, there[name] * apart, source, grid)
            largest, index = grid.peak(np.nan_to_num(np.abs(gaps, out=gaps), copy=False))
            found.append((largest, grid.place(index, with_time=False)))
    return max(found)


def _off_thin_walls(grid: Grid) -> Array | float:
    """1, but NaN at the nodes from which interpolation could cross a wall."""
    if grid.domain.is_convex:
        return 1.0
    (level, own), (inside, _) = grid.around(grid.level, 1), grid.around(grid.inside, 1)
    surrounded = eroded(np.pad(inside, 1, "edge"), 1)
    is_thin = near_zero(level) & surrounded[(slice(1, -1),) * level.ndim]
    return np.where(is_thin[own], np.nan, 1.0)
