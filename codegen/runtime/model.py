"""The object behind a generated module's `solve` and `residual`."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from codegen import runtime
from codegen.errors import CodegenWarning, ConvergenceError, ProblemError
from codegen.runtime import native
from codegen.runtime.accuracy import refine
from codegen.runtime.arrays import Array
from codegen.runtime.data.sampling import read_array
from codegen.runtime.data.smoothness import require_smooth_exact
from codegen.runtime.derivatives.stationary import differentiate
from codegen.runtime.derivatives.wanted import Wanted
from codegen.runtime.discrete.constraints import constrained
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.kernels import Kernels
from codegen.runtime.discrete.system import System
from codegen.runtime.eigen.pencils import Pencil
from codegen.runtime.eigen.result import find_eigenvalue
from codegen.runtime.evolution.evolve import Interrupted, evolve, initial_datum
from codegen.runtime.grid.nodes import are_unequal, spacing
from codegen.runtime.operators.table import is_semidefinite
from codegen.runtime.options import Options, takes_options
from codegen.runtime.posing import has_one_spacing, pose
from codegen.runtime.problem.description import Form
from codegen.runtime.problem.equation import Equation
from codegen.runtime.problem.formats import read
from codegen.runtime.ranks import ALONE, Ranks
from codegen.runtime.result import paths
from codegen.runtime.schemes import ACCURATE, BY_NAME, DEFAULT
from codegen.runtime.solution import Solution
from codegen.runtime.solve import Outcome, run
from codegen.runtime.solvers.progress import terminal_progress
from codegen.runtime.solvers.regularisation import regularise
from codegen.toolchain.cache import load_library
from codegen.toolchain.machine import default_threads

Parameters = Mapping[Any, float] | None
FilePath = str | PathLike[str] | None


class Model:
    """A generated module's sources, held in memory.

    So it stays what it was when its folder is generated again, and it can be pickled and sent
    to a machine that has never seen that folder.
    """

    def __init__(self, sources: Mapping[str, str], binaries: Path | None = None) -> None:
        self.sources = dict(sources)
        self.about = read(self.sources["data.py"])
        self.data = self.about.code.functions
        kernels = (text for name, text in sources.items() if name.endswith(".pyx"))
        if any(self.about.forms.tag not in text for text in kernels):
            raise ProblemError(
                f"The files of the module {self.about.name} are from different generations, as "
                "after an interrupted run. Generate it again."
            )
        self.binaries = binaries
        self._general, self._texts = self.about.forms.general, dict(sources)
        self._kernels: dict[str, Kernels] = {}  # by file

    @classmethod
    def beside(cls, file: str) -> Model:
        """The model whose sources are in the same folder as `file`."""
        folder = Path(file).absolute().parent
        sources = {"data.py": (folder / "data.py").read_text(encoding="utf-8")}
        forms = read(sources["data.py"]).forms
        names = (f"{form.file}.pyx" for form in forms.each())
        sources |= {name: (folder / name).read_text(encoding="utf-8") for name in names}
        return cls(sources, folder / "_build")

    @property
    def picture_endings(self) -> tuple[str, ...]:
        """The kinds of file that a solution can be drawn in."""
        return paths.FILM_ENDINGS if self.about.time else paths.PICTURE_ENDINGS

    def __reduce__(self) -> tuple[type[Model], tuple[dict[str, str]]]:
        return type(self), (self.sources,)

    @takes_options(of_solver_too=True)
    def solve(
        self,
        h: float | None = None,
        *,
        parameters: Parameters = None,
        f: Any = None,
        g: Any = None,
        initial: Any = None,
        save: FilePath = None,
        plot: FilePath = None,
        comm: Any = None,
        **options: Any,
    ) -> Solution:
        """Solve the problem.

        Args:
            parameters: `{name or symbol: value}` in place of the problem's defaults.
            f: A number, or an array of the grid's shape, in place of the problem's f.
            g: The same for g. An array is read at the nodes whose stencil leaves the domain.
            initial: The same for `initial`, or a `Solution` from any grid. With time, the run
                goes on from that solution's frames.
            save: A file to save the solution in, even if it has not converged.
            plot: A file to draw it in.
            comm: An mpi4py communicator, whose ranks then share the grid.
            <options>

        Returns:
            A `Solution`. Its warnings are also issued, as `CodegenWarning`.

        Raises:
            ProblemError: If an option is wrong, or the data cannot be put on the grid.
            ConvergenceError: If the solver fails, or the accuracy is out of reach.
            BuildError: If the kernels cannot be compiled.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, build
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> round(build(problem).solve(n=50, f=4).at(0), 6)
            2.0
        """
        with (ranks := Ranks.of(comm)).together(may_swap=True):
            with ranks.together():
                settings = Options(h, **options)
                ranks.require_alike([path is None for path in (save, plot)], "save and plot")
                for path, endings in ((save, paths.SOLUTION_ENDINGS), (plot, self.picture_endings)):
                    if path is not None:
                        paths.agreed_path(path, endings, ranks)
            try:
                solution = self.attempt(settings, parameters, {"f": f, "g": g}, initial, ranks)
            except Interrupted as interruption:
                if save is not None:
                    interruption.solution.save(save)
                raise
            if save is not None:
                solution.save(save)
            if plot is not None:
                solution.plot(plot)
        for message in solution.warnings:
            if message != BY_NAME[solution.scheme].caveat:  # the caller chose that
                warnings.warn(message, CodegenWarning, stacklevel=3)
        if solution.failure:
            raise ConvergenceError(f"No convergence: {solution.failure}.", solution)
        return solution

    @takes_options(of_solver_too=False)
    def residual(
        self,
        u: Any,
        h: float | None = None,
        *,
        threads: int | None = None,
        parameters: Parameters = None,
        f: Any = None,
        g: Any = None,
        **options: Any,
    ) -> Array:
        """Evaluate the scheme G_h on any values. For the discrete solution it is 0.

        With time, u_t is left out, and the data are those of the end. With an eigenvalue, λ is the
        one that suits u best.

        Args:
            u: An array of the grid's shape. Without `h` or `n`, that shape chooses the grid.
            threads: The most threads to use.
            parameters: `{name or symbol: value}` in place of the problem's defaults.
            f: A number, or an array of the grid's shape, in place of the problem's f.
            g: The same for g.
            <options>

        Returns:
            An array: G_h(u) inside, u - g on the boundary, and NaN outside the domain.

        Raises:
            ProblemError: If an option is wrong, or u does not fit the grid.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, build
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> build(problem).residual([0, 0, 0, 0, 0]).tolist()
            [0.0, -2.0, -2.0, -2.0, 0.0]
        """
        if h is None and options.get("n") is None and np.ndim(u):
            options["n"] = len(u) - 1
            equation = self.equation(parameters)
            may_differ = np.ndim(u) == equation.dimension and self.about.forms.is_general
            if may_differ and not has_one_spacing(equation, np.shape(u)):
                options["n"] = tuple(n - 1 for n in np.shape(u))
        settings = Options(h, threads=threads, **options)
        discrete = self.discretise(settings, parameters, {"f": f, "g": g})
        values = read_array("u", u, discrete.grid, discrete.grid.inside)
        if settings.eps is None:
            regularise(discrete, None, self.bind)
        system = self.bind(discrete, settings.threads)
        space, rim = discrete.space, discrete.boundary.nodes
        flat, out = space.embed(np.where(discrete.grid.inside, values, 0)), space.zeros()
        system.inputs.freeze(flat)
        if self.about.eigenvalue:
            pencil = Pencil.of(system)
            pencil.load(flat, pencil.quotient(flat, pencil.guess()[1]), is_shifted=False)
        system.residual(flat, out)
        result = space.on_grid(out)
        result.flat[rim] = values.flat[rim] - discrete.boundary.g
        return result

    def attempt(
        self,
        options: Options,
        parameters: Parameters = None,
        arrays: Mapping[str, Any] | None = None,
        initial: Any = None,
        ranks: Ranks = ALONE,
    ) -> Solution:
        """Solve, leaving a failure and any warnings in the result."""
        with ranks.together():
            options.require_suited(has_time=bool(self.about.time))
            equation = self._checked_equation(options, parameters, arrays)
            wanted = Wanted(equation.about, options.diff)
            _require_fit_start(initial, equation, ranks)
            kinds = [(type(v), np.isscalar(v) and v) for v in (*(arrays or {}).values(), initial)]
            call = self.about.code.source, equation.parameters, vars(options) | {"threads": None}
            ranks.require_alike((call, kinds), "the problem, its options or its parameters")
        given = [*(arrays or {}).values(), None if isinstance(initial, Solution) else initial]
        if options.accuracy and any(values is not None and np.ndim(values) for values in given):
            raise ProblemError(
                "An array is tied to one grid, and accuracy chooses the grid. Give the data as "
                "expressions in the spec, or give h."
            )
        name, together = self.about.name, functools.partial(ranks.together, may_swap=True)
        start = functools.partial(initial_datum, initial) if self.about.time else None

        def on_grid(h: float | Array | None, coarser: Outcome | None) -> Outcome:
            with together(), terminal_progress(f"{name}: sampling and compiling", ranks):
                started = time.perf_counter()
                discrete = pose(equation, options, arrays, h, start, ranks)
                building = time.perf_counter()
                forms = [discrete.table.form]
                if discrete.scheme.has_eps and discrete.scheme is not DEFAULT:
                    forms.append(equation.about.form(DEFAULT))
                notices = ranks.leaders_first(lambda: self.compile(forms))
                build_time = time.perf_counter() - building
            with together(), terminal_progress(name, ranks) as progress:
                started += build_time
                bind = functools.partial(self.bind, threads=options.threads or ranks.threads())
                solve = (
                    evolve if self.about.time else find_eigenvalue if self.about.eigenvalue else run
                )
                outcome = solve(discrete, bind, options, initial, progress, started, coarser)
                if wanted.names and outcome.system and not outcome.solution.failure:
                    differentiate(outcome, wanted)
            outcome.solution.seconds["build"] = build_time
            outcome.solution.warnings += notices
            return outcome._replace(system=None, solver=None)  # which frees their memory

        if options.accuracy:
            return refine(equation, options.accuracy, on_grid, ranks)
        return on_grid(None, None).solution

    def equation(self, parameters: Parameters = None) -> Equation:
        """The problem at these values of its parameters."""
        return Equation(self.about, parameters)

    def discretise(
        self,
        options: Options,
        parameters: Parameters = None,
        arrays: Mapping[str, Any] | None = None,
        h: float | Array | None = None,
        ranks: Ranks = ALONE,
    ) -> Discretisation:
        """Sample and check the problem on the options' grid, or with the spacing h."""
        equation = self._checked_equation(options, parameters, arrays)
        return pose(equation, options, arrays, h, ranks=ranks)

    def fitted(self, equation: Equation, options: Options) -> Equation:
        """The same or, if the module's own kernels cannot serve this call, with a general one."""
        if self.about.forms.is_general or options.scheme not in (None, ACCURATE.name):
            return equation
        is_stretched = isinstance(options.n, tuple) and are_unequal(
            spacing(equation, None, options.n)
        )
        is_changed = equation.parameters != self.about.parameters
        if not (is_stretched or (is_changed and is_semidefinite(equation, inside_only=True))):
            return equation
        if not self._general:
            self._general, text = runtime.write_general_kernel(self.about)
            self._texts[f"{self._general.file}.pyx"] = text
        return Equation(self.about.generalised(self._general), equation.parameters)

    def bind(self, discrete: Discretisation, threads: int | None = None) -> System:
        """The discretisation with its kernels."""
        self.compile([form := discrete.table.form])
        return constrained(System(discrete, self._kernels[form.file], threads or default_threads()))

    def compile(self, forms: Iterable[Form]) -> list[str]:
        """Build or load these kernels, side by side. Returns the builds' notices."""
        wanted = {form.file: form for form in forms}
        if missing := [form for file, form in wanted.items() if file not in self._kernels]:
            with ThreadPoolExecutor() as pool:
                shared = pool.submit(native.library)
                list(pool.map(self._load, missing))
                shared.result()
        return sorted({notice for file in wanted for notice in self._kernels[file].notices})

    def _load(self, form: Form) -> None:
        name = f"{form.file}.pyx"
        library = load_library(form.file, {name: self._texts[name]}, self.binaries)
        self._kernels[form.file] = Kernels(library, list(form.inputs))

    def _checked_equation(
        self, options: Options, parameters: Parameters, arrays: Mapping[str, Any] | None
    ) -> Equation:
        equation = self.equation(parameters)
        if (arrays or {}).get("f") is None:
            require_smooth_exact(equation)
        return self.fitted(equation, options)


def _require_fit_start(initial: Any, equation: Equation, ranks: Ranks) -> None:
    if not isinstance(initial, Solution):
        return
    if initial.u.ndim != equation.dimension:
        raise ProblemError(
            f"The solution to restart from is {initial.u.ndim}D, but the problem is "
            f"{equation.dimension}D. Restart from a solution on the same domain."
        )
    if initial.part.is_shared and initial.part.ranks is not ranks:
        raise ProblemError(
            "The solution to restart from is shared among other ranks than this solve's. Give the "
            "same comm, or save it and load it again."
        )
