"""The results of a study, with errors and observed orders."""

from __future__ import annotations

import itertools
import math
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.runtime.grid.resample import resample
from codegen.runtime.grid.transfer import transfer
from codegen.runtime.result.estimate import STALLED_ORDER
from codegen.runtime.result.measures import norms
from codegen.runtime.result.paths import TABLE_ENDINGS, output_path
from codegen.runtime.schemes import BY_NAME
from codegen.studies import formats
from codegen.studies.runs import Run, has_exact
from codegen.toolchain.folders import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAVEATS = [scheme.caveat for scheme in BY_NAME.values()]
_NOISE = 1e-7  # of u's size: an error below this is the solver's, and has no order


class Study:
    """What `study` returns. It prints as a table.

    Attributes:
        runs: One for each solve, with its `h`, `parameters`, `solution`, `failure`, `error`,
            `error_l2` and observed `order`. Without `exact`, its errors are distances from the
            next finer grid's solution, or else its eigenvalue.
        order: The least-squares slope of log error against log h, or None if more than h varies.
        orders: That slope for each series of runs that differ only in h.
        warnings: The runs' warnings and failures, and any about the table as a whole.

    Examples:
        >>> from sympy import cos, symbols
        >>> from codegen import Box, Linear, Problem, study
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), exact=cos(x))
        >>> table = study(problem, h=[1 / 8, 1 / 16, 1 / 32])
        >>> [run.h for run in table.runs]
        [0.125, 0.0625, 0.03125]
    """

    def __init__(self, name: str, runs: list[Run]) -> None:
        self.name, self.runs = name, runs
        groups = itertools.groupby(runs, lambda run: (run.eps, run.parameters))
        self.series = [list(group) for _, group in groups]
        self.orders = [_measure(series) for series in self.series]
        self.has_exact = has_exact(runs)

    @property
    def order(self) -> float | None:
        """The least-squares slope of log error against log h, if there is just one series."""
        return self.orders[0] if len(self.orders) == 1 else None

    @property
    def warnings(self) -> list[str]:
        """The runs' warnings and failures, and any about the table as a whole."""
        found = []
        for run in self.runs:
            messages = filter(None, [*(run.solution.warnings if run.solution else ()), run.failure])
            found += [m if m in _CAVEATS else f"h = {run.h:.6g}: {m}" for m in messages]
        for series in self.series:
            ordered = [run for run in series if run.order is not None]
            finest = min(ordered, key=lambda run: run.h, default=None)
            if finest is None or (finest.order or 0) >= STALLED_ORDER:
                continue
            if self.has_exact:
                cause = "ε is fixed" if finest.eps else "this may be another solution"
                found.append(f"The error against exact has stopped falling with h: {cause}.")
            else:
                found.append(
                    "The grids do not converge: their differences have stopped falling with h. Add "
                    "finer grids, or smooth any jump in the data."
                )
        return list(dict.fromkeys(found))

    def summary(self) -> dict[str, Any]:
        """The table as plain data.

        Returns:
            A dict, which is what `--study --json` prints.

        Examples:
            >>> from sympy import cos, symbols
            >>> from codegen import Box, Linear, Problem, study
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), exact=cos(x))
            >>> table = study(problem, h=[1 / 8, 1 / 16, 1 / 32])
            >>> len(table.summary()["runs"])
            3
        """
        found = {"name": self.name, "runs": [run.summary() for run in self.runs]}
        return found | {"order": self.order, "orders": self.orders, "warnings": self.warnings}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table.

        Args:
            path: Its ending chooses the format: `.csv`, `.md` or `.tex`.

        Raises:
            ProblemError: If the ending is none of those, or the file cannot be written there.

        Examples:
            >>> from sympy import cos, symbols
            >>> from codegen import Box, Linear, Problem, study
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), exact=cos(x))
            >>> table = study(problem, h=[1 / 8, 1 / 16, 1 / 32])
            >>> table.save("table.md")
        """
        target = output_path(path, TABLE_ENDINGS)
        with replacing(target) as scratch:
            scratch.write_text(formats.WRITERS[target.suffix.lower()](self.runs), encoding="utf-8")

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the error against h, on logarithmic axes.

        Args:
            path: A file to save the figure in: `.png`, `.pdf` or `.svg`.

        Returns:
            A Matplotlib figure.

        Raises:
            ProblemError: If the ending is none of those, or the file cannot be written there.

        Examples:
            >>> from sympy import cos, symbols
            >>> from codegen import Box, Linear, Problem, study
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), exact=cos(x))
            >>> table = study(problem, h=[1 / 8, 1 / 16, 1 / 32])
            >>> table.plot().axes[0].get_xscale()
            'log'
        """
        from codegen.studies.picture import plot_study

        return plot_study(self.name, self.series, self.orders, path)

    def __repr__(self) -> str:
        return formats.as_text(self.runs, self.orders)

    def _repr_markdown_(self) -> str:
        return formats.as_markdown(self.runs)


def _measure(series: list[Run]) -> float | None:
    """Fill in the errors and orders, and return the fitted order."""
    by_spacing = {run.h: (run, run.solution) for run in series if run.solution and not run.failure}
    solved = [by_spacing[h] for h in sorted(by_spacing, reverse=True)]
    for (run, solution), finer in itertools.zip_longest(solved, solved[1:]):
        if solution.eigenvalue is not None and solution.exact is None:
            run.error = abs(solution.eigenvalue - (finer[1].eigenvalue or 0)) if finer else None
        elif solution.exact is not None:
            run.error, run.error_l2 = solution.error, solution.error_l2
        elif finer:
            gaps = solution.u - transfer(resample, finer[1].u, finer[1].lattice, solution.lattice)
            cell = math.prod(solution.spacings)
            run.error, run.error_l2 = norms(gaps[~np.isnan(gaps)], cell, solution.lattice)
    points = [
        (run, math.log(solution.h), math.log(run.error))
        for run, solution in solved
        if run.error and run.error > _NOISE * solution.lattice.largest(solution.u)
    ]
    for (_, x0, y0), (run, x1, y1) in itertools.pairwise(points):
        run.order = (y1 - y0) / (x1 - x0)
    if len(points) < 2:
        return None
    _, log_h, log_error = zip(*points, strict=True)
    return float(np.polyfit(log_h, log_error, 1)[0])
