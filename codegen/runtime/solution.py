"""The result of a solve, as users meet it."""

from __future__ import annotations

import os
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.runtime.ranks import Ranks
from codegen.runtime.result import files
from codegen.runtime.result.npz import read_npz
from codegen.runtime.result.probe import derivative_of, values_at, values_then
from codegen.runtime.result.record import Record
from codegen.runtime.result.thinning import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Record):
    """What `solve` returns. Arrays have the grid's shape, and are NaN outside the domain.

    On several ranks, each has its own block of the arrays, and all must call each method.

    Attributes:
        u: The solution at the nodes. With time, it is that of the last time, as are the others.
        f: The right side at the nodes.
        exact: The exact solution at the nodes, or None.
        policy: The control that attains the sup or the inf, as an array for each name.
        contact: -1 where u is on `lower`, 1 on `upper`, and otherwise 0; None without obstacles.
        unattained: True at boundary nodes whose g the values inside do not tend to; or None.
        diff: The derivatives of u that were asked for, as an array for each name.
        diff_estimates: For each, its estimated largest error, or None without cross-checks. With
            time, that is at the last time and at any that were named in `times`.
        eigenvalue: λ, or None if the problem has none.
        eigenvalue_estimate: Its estimated distance from the equation's true eigenvalue.
        eigenvalue_bounds: Two numbers that enclose the eigenvalue of the discrete equations.
        eigenvalue_diff: Its derivative in each parameter that `diff` names.
        axes: The nodes along each axis.
        coordinates: The axes' names.
        shape: That of the whole grid.
        block: The slices of the whole grid that the arrays cover: all of it, on one process.
        spacings: The spacing along each axis.
        h: The first of those.
        times: The times that were kept, or None without time.
        frames: u at each of those times.
        contact_frames: `contact` at each of them, as of the time step that holds it.
        policy_frames: `policy` at each of them, as an array for each name.
        diff_frames: The same for `diff`.
        stepper: The formula for the time steps.
        time_steps: How many were taken.
        dt: Their usual length, if it was fixed.
        converged: Whether the solver met its stopping rule.
        failure: Why it gave up, if it did.
        warnings: Reasons, as text, why the answer may not mean what it seems to.
        error_estimate: The estimated largest distance from the equation's true solution, for `u`,
            `at` and every frame. It is None without cross-checks or convergence, and otherwise
            only with a warning that says why.
        error: The largest distance from `exact`, or None.
        error_l2: That distance in the discrete L² norm.
        residual: The largest |G_h(u)|.
        monotone: Whether the scheme is monotone for these data or, if its coefficients follow u or
            Du, at this answer. With time, neither that nor BDF2 is.
        bound: For a monotone scheme without time, a rigorous bound on the distance from the exact
            solution of the discrete equations.
        theta_frozen: Whether θ or F follows u. The last two then hold only with that held fixed.
        monotone_distance: For the second-order scheme, the distance from the monotone one's answer.
        sampling_error: The change in u when half as many values of each control are taken.
        name: The problem's.
        parameters: Their values in this solve.
        scheme: The one that was used.
        solver: "newton" or "euler".
        eps: The regularisation ε, which is 0 for the centred scheme.
        samples: How many values of each interval of controls were taken, if they were sampled.
        rho: Euler's last step.
        unknowns: How many nodes were solved for.
        iterations: Newton or Euler steps on this grid.
        cycles: Multigrid cycles on this grid.
        history: `(h, stage, iteration, residual)` for each step, on coarser grids too. With time,
            up to 256 of them, spread over the run.
        seconds: The time for "build", "solve" and any "diff" and "cross_check", summed over all
            grids. With time, "solve" includes the derivatives.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, build
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
        >>> solution = build(problem).solve(n=100)
        >>> solution.converged, solution.shape, solution.h
        (True, (101,), 0.02)
    """

    def at(self, *coordinates: Any, time: float | None = None, diff: Any = None) -> Any:
        """u, or one of its derivatives, at any points of the domain, by interpolation.

        Args:
            *coordinates: A number or an array for each axis. Arrays are broadcast together.
            time: One within the run, by default the last. Between two frames it is interpolated,
                with a warning if that adds to the error. To keep a frame there, solve with `times`.
            diff: The name of a derivative, such as "x" or "x,y". One in time or in a parameter must
                have been asked of `solve`.

        Returns:
            A number for numbers, and otherwise an array.

        Raises:
            ProblemError: If a point is outside the domain, or the time outside the run.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, build
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> solution = build(problem).solve(n=100)
            >>> solution.at([0.1, 0.5]).round(6).tolist()
            [0.99, 0.75]
        """
        of = self if diff is None else derivative_of(self, diff, time is not None)
        return values_at(of, coordinates) if time is None else values_then(of, coordinates, time)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file, which appears whole or not at all.

        Args:
            path: Its ending chooses the format: `.npz`, `.csv`, `.vti`, `.pvti` or `.pvd`.

        Raises:
            ProblemError: If the ending is none of those, or the file cannot be written there.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, build
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> solution = build(problem).solve(n=100)
            >>> solution.save("u.csv")
        """
        files.save(self, path)

    def plot(
        self, path: str | PathLike[str] | None = None, *, history: bool = False
    ) -> Figure | None:
        """Draw u with its free boundaries, and its error and policy if it has them.

        Args:
            path: A file to save the figure in: `.png`, `.pdf`, `.svg` or, with time, `.gif`.
            history: Whether to draw the solver's residuals too. They always are if it failed.

        Returns:
            A Matplotlib figure. On several ranks, only the first gets it.

        Raises:
            ProblemError: If the ending is none of those, or the file cannot be written there.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, build
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> solution = build(problem).solve(n=100)
            >>> solution.plot().axes[0].get_title()
            'u'
        """
        with self.lattice.called_alike(path and os.fspath(path), "the picture to draw"):
            if not (shown := thinned(self)):
                return None
            from codegen.runtime.result.picture import animate, plot_solution

            if path is not None and self.times is not None and Path(path).suffix.lower() == ".gif":
                return animate(shown, path)
            return plot_solution(shown, path, history)


def load(path: str | PathLike[str], comm: Any = None) -> Solution:
    """Read a solution that was saved as `.npz`. Pass it to `solve` as `initial` to restart.

    Args:
        path: The file.
        comm: An mpi4py communicator. Each of its ranks then reads only its block.

    Returns:
        The `Solution`.

    Raises:
        ProblemError: If the file is missing, is damaged, or is from a newer version.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, build, load
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
        >>> _ = build(problem).solve(n=100, save="u.npz")
        >>> load("u.npz").shape
        (101,)
    """
    return read_npz(Solution, path, Ranks.of(comm))
