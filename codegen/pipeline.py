"""From a problem to a module: derive, weigh, discretise, emit, check."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib.util
import os
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import sympy

from codegen.analysis.derive import derive
from codegen.analysis.time_limit import within
from codegen.analysis.weights import weigh
from codegen.emit.folder import module_folder, module_name, written
from codegen.errors import CodegenWarning, ProblemError
from codegen.memo import remembered
from codegen.proofs.check import Check
from codegen.runtime.model import Model, Parameters
from codegen.runtime.operators.table import is_semidefinite
from codegen.runtime.options import Options, takes_options
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes import DEFAULT
from codegen.runtime.schemes.scheme import Scheme
from codegen.scheme.discretise import discretise, stencils_of_module
from codegen.spec.nodes import to_sympy
from codegen.spec.problem import Problem
from codegen.toolchain import translator
from codegen.toolchain.folders import digest

if TYPE_CHECKING:
    from codegen.proofs.report import Report


def generate(problem: Problem, default_name: str = "problem") -> dict[str, str]:
    """The text of each file of the problem's module."""
    name = module_name(_required(problem).name or default_name)
    return remembered(problem, ("sources", name), lambda: _generate(problem, name))


def _required(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise ProblemError(f"Expected a Problem, not {type(problem).__name__}.")
    return problem


def _generate(problem: Problem, name: str) -> dict[str, str]:
    from codegen.emit.data import DataFile
    from codegen.emit.kernels import emit_kernels
    from codegen.emit.rendering import render

    translator.prepare()
    derivation = derive(problem)
    data = DataFile(problem, derivation, name)
    if not problem.novelties() and _is_degenerate(problem, data.equation()):
        problem = problem.generalised()
    stencils = stencils_of_module(problem)
    kernels = {f"{file}.pyx": emit_kernels(stencil) for file, stencil in stencils.items()}
    tag = digest(*kernels.values())  # files are replaced one by one, so each names its generation
    return {
        "__init__.py": render("__init__.py", name=name),
        "data.py": data.finish(problem, stencils, tag),
        **{file: f"{text}\n\n# Stencil {tag}\n" for file, text in kernels.items()},
    }


def _is_degenerate(problem: Problem, equation: Equation | None) -> bool:
    """Whether some matrix is singular: at a sample, or at a place that only the proof finds."""
    if equation is None:
        return False
    with contextlib.suppress(ProblemError):  # the checks will say what is wrong
        if is_semidefinite(equation):
            return True
        return _operator_checks(problem, equation, DEFAULT)[0].is_singular
    return False


def _operator_checks(problem: Problem, equation: Equation, scheme: Scheme) -> list[Check]:
    def run() -> list[Sequence[Any]]:
        from codegen.proofs.ellipticity import check_operator

        return list(map(dataclasses.astuple, check_operator(problem, equation, scheme)))

    question = "operator", scheme.name, equation.parameters
    return [Check(*fields) for fields in remembered(problem, question, run)]


def _fitted(
    problem: Problem, model: Model, options: Options, parameters: Parameters
) -> tuple[Problem, Equation]:
    """Both as the kernel that will serve this call takes them."""
    equation = model.fitted(model.equation(parameters), options)
    is_short = equation.about.forms.is_general and not problem.novelties()
    return problem.generalised() if is_short else problem, equation


def require_elliptic(
    problem: Problem, model: Model, options: Options, parameters: Parameters
) -> list[Check]:
    """The ellipticity and dominance checks, which no solve goes without. Raises if one fails."""
    problem, equation = _fitted(problem, model, options, parameters)
    if equation.about.operator.is_quasilinear:  # which a solve tests at its solution
        return []
    checks = _operator_checks(problem, equation, equation.scheme(options.scheme))
    for found in checks:
        if found.status == "failed":
            raise ProblemError(found.detail, "F")
    return checks


def prove(
    problem: Problem, options: Options, parameters: Parameters, default_name: str = "problem"
) -> Report:
    """The derivation and every check."""
    from codegen.proofs.report import Report
    from codegen.proofs.suite import run_checks

    # As it was read, since the checks give it an f of their own.
    model = Model(generate(_required(problem).as_read(), default_name))
    problem, equation = _fitted(problem, model, options, parameters)
    problem = problem.without("shift")  # which is the solver's, and no part of the scheme
    derivation, scheme = derive(problem), equation.scheme(options.scheme)
    stencil = discretise(problem, weigh(problem, scheme), scheme.name)
    checks = run_checks(problem, derivation, stencil, model, equation, options)
    f = derivation.f
    if f is not None and "f" not in problem.data:
        simpler = within(0.5, lambda: sympy.simplify(derivation.f))
        f = simpler if simpler is not None and 2 * simpler.count_ops() <= f.count_ops() else f
    shown = None if f is None else to_sympy(f)
    return Report(model.about.name, scheme.name, shown, derivation.g, checks, problem)


@takes_options(of_solver_too=False)
def check(
    problem: Problem, h: float | None = None, *, parameters: Parameters = None, **options: Any
) -> Report:
    """Derive f and g, and check that the scheme converges, as `--check` does.

    It needs no compiler. If there is one, the compiled kernels are checked too.

    Args:
        problem: A `Problem`.
        parameters: `{name: value}` in place of the problem's defaults.
        <options>

    Returns:
        A `Report`. A check that fails is recorded there, and raises nothing.

    Raises:
        ProblemError: If an option is wrong, or the data cannot be put on the grid.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, check
        >>> x = symbols("x")
        >>> report = check(Problem(Box({x: (-1, 1)}), Linear(1), theta=2, exact=1 - x**2))
        >>> report.f, report.passed
        (8*x**2, True)
    """
    return prove(problem, Options(h, **options), parameters)


def build(problem: Problem, out: str | os.PathLike[str] | None = None) -> ModuleType:
    """Generate a problem's module and import it. Its kernels are compiled on first use.

    Args:
        problem: A `Problem`.
        out: The folder to write the module in. By default it goes in the cache.

    Returns:
        The module, which has the functions `solve` and `residual`.

    Raises:
        ProblemError: If F is not elliptic, or an expression cannot be evaluated.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, build
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
        >>> build(problem).solve(n=100).u.shape
        (101,)
    """
    sources = generate(problem)
    model = Model(sources)
    require_elliptic(problem, model, Options(), None)
    folder, notice = module_folder(sources, model.about.name, out)
    if notice:
        warnings.warn(notice, CodegenWarning, stacklevel=2)
    with written(folder, sources):
        # From the text in hand, since bytecode of an earlier generation may be lying there.
        spec = importlib.util.spec_from_file_location(folder.name, folder / "__init__.py")
        assert spec is not None
        module = importlib.util.module_from_spec(spec)
        exec(compile(sources["__init__.py"], str(spec.origin), "exec"), module.__dict__)
    if out is None:
        module._model.binaries = None  # shared, so problems with one stencil compile once
    return module
