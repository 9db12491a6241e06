"""From a problem to a module: derive, weigh, discretise, emit, check."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import sympy

from codegen.analysis.derive import derive
from codegen.analysis.nodes import to_sympy
from codegen.analysis.time_limit import within
from codegen.analysis.weights import reserve, weigh
from codegen.emit.folder import module_name, written
from codegen.errors import CodegenWarning, ProblemError
from codegen.memo import remembered
from codegen.proofs.check import Check
from codegen.runtime.model import Model, Parameters
from codegen.runtime.operators.survey import ONLY_DEGENERATE
from codegen.runtime.operators.table import is_semidefinite
from codegen.runtime.options import Options, takes_options
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes import BY_NAME
from codegen.runtime.schemes.scheme import Scheme
from codegen.scheme.discretise import discretise
from codegen.spec.problem import Problem
from codegen.toolchain.folders import cache_folder, digest, is_writable

if TYPE_CHECKING:
    from codegen.proofs.report import Report


def generate(problem: Problem, default_name: str = "problem") -> dict[str, str]:
    """The text of each file of the problem's module."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"Expected a Problem, not {type(problem).__name__}.")
    name = module_name(problem.name or default_name)

    def emit(problem: Problem = problem) -> dict[str, str]:
        from codegen.emit.module import emit_module

        derivation = derive(problem)
        plain = weigh(problem)
        stencils = [
            discretise(problem, weigh(problem, scheme) if reserve(problem, scheme) else plain, key)
            for key, scheme in BY_NAME.items()
            if scheme.takes_any_term or not problem.terms()
        ]
        sources = emit_module(problem, derivation, stencils, name)
        with contextlib.suppress(ProblemError):  # the checks will say what is wrong
            if not problem.terms() and _is_degenerate(problem, Model(sources).equation()):
                return emit(problem.generalised())
        return sources

    return remembered(problem, ("sources", name), emit)


def _is_degenerate(problem: Problem, equation: Equation) -> bool:
    """Whether some matrix is singular: at a sample, or at a place that only the proof finds."""
    if is_semidefinite(equation):
        return True
    ellipticity = _operator_checks(problem, equation, equation.scheme(None))[0]
    return ellipticity.detail.startswith(ONLY_DEGENERATE)


def _operator_checks(problem: Problem, equation: Equation, scheme: Scheme) -> list[Check]:
    def run() -> list[Sequence[str]]:
        from codegen.proofs.ellipticity import check_operator

        return [(c.name, c.status, c.detail) for c in check_operator(problem, equation, scheme)]

    question = "operator", scheme.name, equation.parameters
    return [Check(*fields) for fields in remembered(problem, question, run)]


def require_elliptic(
    problem: Problem, model: Model, options: Options, parameters: Parameters
) -> list[Check]:
    """The ellipticity and dominance checks, which no solve goes without. Raises if one fails."""
    equation = model.fitted(model.equation(parameters), options)
    problem = problem.generalised() if equation.about.terms else problem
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

    model = Model(generate(problem, default_name))
    if not problem.terms() and model.fitted(model.equation(parameters), options).about.terms:
        problem = problem.generalised()
        model = Model(generate(problem, default_name))
    derivation, scheme = derive(problem), model.equation(parameters).scheme(options.scheme)
    stencil = discretise(problem, weigh(problem, scheme), scheme.name)
    checks = run_checks(problem, derivation, stencil, model, options, parameters)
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
    """Derive f and g and check the scheme, as `--check` does. No compiler is needed.

    >>> report = check(problem, scheme="published")
    >>> report.passed, report.checks[0].detail
    """
    return prove(problem, Options(h, **options), parameters)


def build(problem: Problem, out: str | os.PathLike[str] | None = None) -> ModuleType:
    """Generate the problem's module and import it. Its kernels compile on first use.

    The module is written under `out`, or else in the cache folder.

    >>> solution = build(problem).solve(h=1 / 128)
    """
    sources = generate(problem)
    model = Model(sources)
    require_elliptic(problem, model, Options(), None)
    folder, notice = module_folder(model, out)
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


def module_folder(model: Model, out: str | os.PathLike[str] | None) -> tuple[Path, str | None]:
    """Where the module goes, and a notice if that is not where it was asked to."""
    name = model.about.name
    if out is not None:
        asked = Path(out).expanduser().absolute() / name
        if is_writable(asked if asked.is_dir() else asked.parent):
            return asked, None
    cached = cache_folder() / "modules" / digest(*model.sources.values()) / name
    return cached, None if out is None else f"Cannot write in {out}, so the module is in {cached}."
