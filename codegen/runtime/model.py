"""The object behind a generated module's `solve` and `residual`."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from codegen.errors import CodegenWarning, ConvergenceError, ProblemError
from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.data.sampling import read_array
from codegen.runtime.data.smoothness import require_smooth_exact
from codegen.runtime.diagnostics import NOT_MONOTONE
from codegen.runtime.discretisation import Discretisation
from codegen.runtime.equation import Equation, load_data
from codegen.runtime.geometry.grid import Grid, spacing
from codegen.runtime.geometry.thin import require_holes_seen
from codegen.runtime.kernels import Kernels
from codegen.runtime.options import SCHEMES, Options
from codegen.runtime.paths import PICTURE_ENDINGS, SOLUTION_ENDINGS, output_path
from codegen.runtime.progress import terminal_progress
from codegen.runtime.regularisation import regularise
from codegen.runtime.run import run
from codegen.runtime.solution import Solution
from codegen.runtime.system import System
from codegen.toolchain.cache import load_library

Parameters = Mapping[Any, float] | None
FilePath = str | PathLike[str] | None


def kernel_name(scheme: str) -> str:
    """The name of a scheme's `.pyx` file, without the ending."""
    return scheme.replace("-", "_")


class Model:
    """A generated module's sources, held in memory.

    So it stays what it was when its folder is generated again, and it can be pickled and sent
    to a machine that has never seen that folder.
    """

    def __init__(self, sources: Mapping[str, str], binaries: Path | None = None) -> None:
        self.sources = dict(sources)
        self.data = load_data(self.sources["data.py"])
        if any(self.data.STENCIL not in text for n, text in sources.items() if n.endswith(".pyx")):
            raise ProblemError(
                f"The files of the module {self.data.NAME} are from different generations, as "
                "after an interrupted run. Generate it again."
            )
        self.binaries = binaries
        self._kernels: dict[str, Kernels] = {}

    @classmethod
    def beside(cls, file: str) -> Model:
        """The model whose sources are in the same folder as `file`."""
        folder = Path(file).absolute().parent
        names = ["data.py", *(f"{kernel_name(scheme)}.pyx" for scheme in SCHEMES)]
        sources = {name: (folder / name).read_text(encoding="utf-8") for name in names}
        return cls(sources, folder / "_build")

    def __reduce__(self) -> tuple[type[Model], tuple[dict[str, str]]]:
        return type(self), (self.sources,)

    def solve(
        self,
        h: float | None = None,
        *,
        n: int | None = None,
        eps: float | None = None,
        scheme: str = "monotone",
        solver: str = "auto",
        rho: float | None = None,
        T: float | None = None,
        steps: int | None = None,
        outer: int | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        threads: int | None = None,
        samples: int | None = None,
        cross_check: bool = True,
        parameters: Parameters = None,
        f: Any = None,
        g: Any = None,
        initial: Any = None,
        save: FilePath = None,
        plot: FilePath = None,
    ) -> Solution:
        """Solve the problem. The keywords are the command's options; see docs/command.md.

        `f`, `g` and `initial` take arrays of the grid's shape, and `initial` also a `Solution`
        from any grid. Raises `ConvergenceError`, which carries the best iterate.

        >>> solution = module.solve(h=1 / 256, scheme="second-order", parameters={"a": 2})
        """
        options = Options(
            h=h,
            n=n,
            eps=eps,
            scheme=scheme,
            solver=solver,
            rho=rho,
            T=T,
            steps=steps,
            outer=outer,
            tol=tol,
            max_iter=max_iter,
            threads=threads,
            samples=samples,
            cross_check=cross_check,
        )
        for path, endings in ((save, SOLUTION_ENDINGS), (plot, PICTURE_ENDINGS)):
            if path is not None:
                output_path(path, endings)
        solution = self.attempt(options, parameters, {"f": f, "g": g}, initial)
        if save is not None:
            solution.save(save)
        if plot is not None:
            solution.plot(plot)
        for message in solution.warnings:
            if message != NOT_MONOTONE:  # the caller chose that
                warnings.warn(message, CodegenWarning, stacklevel=2)
        if solution.failure:
            raise ConvergenceError(f"No convergence: {solution.failure}.", solution)
        return solution

    def residual(
        self,
        u: Any,
        h: float | None = None,
        *,
        n: int | None = None,
        eps: float | None = None,
        scheme: str = "monotone",
        threads: int | None = None,
        samples: int | None = None,
        parameters: Parameters = None,
        f: Any = None,
        g: Any = None,
    ) -> Array:
        """G_h(u) at every node: u - g on the boundary, NaN outside, θ taken from u itself.

        Without `h` or `n`, the grid is the one that has u's length along the first axis.
        """
        if h is None and n is None and np.ndim(u):
            n = len(u) - 1
        options = Options(h=h, n=n, eps=eps, scheme=scheme, threads=threads, samples=samples)
        problem = self.discretise(options, parameters, {"f": f, "g": g})
        values = read_array("u", u, problem.grid, problem.grid.inside)
        if options.eps is None:
            regularise(problem, None, self.bind)
        system = self.bind(problem, options.threads)
        flat, out = (
            problem.layout.embed(np.where(problem.grid.inside, values, 0)),
            problem.layout.zeros(),
        )
        system.freeze(flat)
        system.residual(flat, out)
        result = problem.on_grid(out)
        result.flat[problem.boundary_nodes] = values.flat[problem.boundary_nodes] - problem.g
        return result

    def attempt(
        self,
        options: Options,
        parameters: Parameters = None,
        arrays: Mapping[str, Any] | None = None,
        initial: Any = None,
    ) -> Solution:
        """Solve, leaving a failure and any warnings in the result."""
        with terminal_progress(f"{self.data.NAME}: sampling and compiling"):
            started = time.perf_counter()
            problem = self.discretise(options, parameters, arrays)
            building = time.perf_counter()
            notices = self.compile({options.scheme, "monotone"})
            build_time = time.perf_counter() - building
        with terminal_progress(self.data.NAME) as progress:
            solution = run(problem, self.bind, options, initial, progress, started + build_time)
        solution.seconds["build"] = build_time
        solution.warnings += notices
        return solution

    def equation(self, parameters: Parameters = None) -> Equation:
        """The problem at these values of its parameters."""
        return Equation(self.data, parameters)

    def discretise(
        self,
        options: Options,
        parameters: Parameters = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> Discretisation:
        """Sample and check the problem on the options' grid."""
        equation = self.equation(parameters)
        grid = Grid(equation, spacing(equation, options.h, options.n))
        if (arrays or {}).get("f") is None:
            require_smooth_exact(equation)
        problem = Discretisation(grid, options.scheme, options.eps, options.samples, arrays)
        if not equation.data.CONVEX:
            undisturbed = problem.unknown.copy()
            undisturbed.flat[problem.arms.nodes if problem.arms else []] = False
            require_holes_seen(grid, undisturbed)
        return problem

    def bind(self, problem: Discretisation, threads: int | None = None) -> System:
        """The discretisation with its kernels."""
        self.compile([problem.scheme])
        return System(problem, self._kernels[problem.scheme], threads or native.default_threads())

    def compile(self, schemes: Iterable[str]) -> list[str]:
        """Build or load these schemes' kernels, side by side. Returns the builds' notices."""
        schemes = list(schemes)
        if missing := [scheme for scheme in schemes if scheme not in self._kernels]:
            with ThreadPoolExecutor() as pool:
                shared = pool.submit(native.library)
                self._kernels.update(zip(missing, pool.map(self._load, missing), strict=True))
                shared.result()
        return sorted({notice for scheme in schemes for notice in self._kernels[scheme].notices})

    def _load(self, scheme: str) -> Kernels:
        name = kernel_name(scheme)
        library = load_library(name, {f"{name}.pyx": self.sources[f"{name}.pyx"]}, self.binaries)
        return Kernels(library, list(self.data.COLUMNS))
