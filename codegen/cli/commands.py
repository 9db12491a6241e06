"""What the command does: check, emit, study or solve."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from codegen import pipeline
from codegen.cli.arguments import read_options, read_parameters, read_points
from codegen.cli.report import describe
from codegen.emit.folder import written
from codegen.errors import BuildError, ProblemError
from codegen.proofs.check import Check
from codegen.runtime.evolve import Interrupted
from codegen.runtime.model import Model, Parameters
from codegen.runtime.options import Options
from codegen.runtime.result.paths import (
    FILM_ENDINGS,
    PICTURE_ENDINGS,
    REPORT_ENDINGS,
    SOLUTION_ENDINGS,
    TABLE_ENDINGS,
    output_path,
)
from codegen.runtime.result.probe import require_inside
from codegen.runtime.solution import Solution, load
from codegen.runtime.solvers.progress import terminal_progress
from codegen.spec.loader import Spec
from codegen.spec.problem import Problem


class Outcome(NamedTuple):
    """The exit status, and the result for programs and for people."""

    status: int
    summary: dict[str, Any]
    text: str


def execute(arguments: Namespace) -> Outcome:
    """Do what the arguments ask."""
    options, parameters = read_options(arguments), read_parameters(arguments)
    _refuse_bad_files(arguments)
    spec = Spec(arguments.spec)
    _warn(spec.notices)
    problem = spec.run()
    asked = {
        _check: arguments.check,
        _emit: arguments.emit_only,
        _study: arguments.study is not None,
    }
    command = next((command for command, is_asked in asked.items() if is_asked), _solve)
    try:
        return command(arguments, problem, options, parameters)
    except ProblemError as error:
        raise spec.locate(error) from None


def _refuse_bad_files(arguments: Namespace) -> None:
    allowed: dict[str, tuple[str, ...]] = {"save": SOLUTION_ENDINGS, "plot": FILM_ENDINGS}
    if arguments.check or arguments.emit_only:
        allowed = {"save": REPORT_ENDINGS} if arguments.check else {}
    elif arguments.study is not None:
        allowed = {"save": TABLE_ENDINGS, "plot": PICTURE_ENDINGS}
    for option in ("save", "plot"):
        if (path := getattr(arguments, option)) is not None:
            if option not in allowed:
                raise ProblemError(
                    f"--{option} has nothing to write when nothing is solved. Leave it out."
                )
            output_path(path, allowed[option])
    for option in ("restart", "at"):
        if getattr(arguments, option) and allowed.get("save") != SOLUTION_ENDINGS:
            raise ProblemError(f"--{option} is for a single solve. Leave it out.")
    if arguments.out.exists() and not arguments.out.is_dir():
        raise ProblemError(f"--out {arguments.out} is a file. Name a folder.")


def _check(
    arguments: Namespace, problem: Problem, options: Options, parameters: Parameters
) -> Outcome:
    with terminal_progress("proving"):
        report = pipeline.prove(problem, options, parameters, arguments.spec.stem)
    if arguments.save:
        report.save(arguments.save)
    if failed := [check.name for check in report.checks if check.status == "failed"]:
        print(f"error: these checks failed: {', '.join(failed)}.", file=sys.stderr)
    return Outcome(2 if failed else 0, report.summary(), repr(report))


def _generate(
    arguments: Namespace, problem: Problem, options: Options, parameters: Parameters
) -> tuple[Model, Path, list[Check]]:
    with terminal_progress("deriving and checking"):
        model = Model(pipeline.generate(problem, arguments.spec.stem))
        first = {name: v[0] if isinstance(v, list) else v for name, v in (parameters or {}).items()}
        checks = pipeline.require_elliptic(problem, model, options, first)
    folder, notice = pipeline.module_folder(model, arguments.out)
    if notice and arguments.emit_only:
        raise BuildError(f"Cannot write in {arguments.out}. Choose another --out.")
    _warn([notice] if notice else [])
    with written(folder, model.sources):
        model.binaries = folder / "_build"
    return model, folder if notice else arguments.out / folder.name, checks


def _emit(
    arguments: Namespace, problem: Problem, options: Options, parameters: Parameters
) -> Outcome:
    model, folder, _ = _generate(arguments, problem, options, parameters)
    model.discretise(options, parameters)  # refuses bad data now, and not at the first import
    return Outcome(0, {"name": model.about.name, "module": str(folder)}, f"Wrote {folder}")


def _study(
    arguments: Namespace, problem: Problem, options: Options, parameters: Parameters
) -> Outcome:
    from codegen.studies.sweep import sweep

    model, _, _ = _generate(arguments, problem, options, parameters)
    eps = arguments.eps and arguments.eps.split(",")
    study = sweep(model, options, arguments.study.split(","), eps, parameters)
    _warn(study.warnings)
    is_refused = any(run.solution is None for run in study.runs)
    status = 2 if is_refused else 3 * any(run.failure for run in study.runs)
    return Outcome(_write(arguments, study) or status, study.summary(), repr(study))


def _solve(
    arguments: Namespace, problem: Problem, options: Options, parameters: Parameters
) -> Outcome:
    initial = load(arguments.restart) if arguments.restart else None
    started = time.perf_counter()
    model, folder, checks = _generate(arguments, problem, options, parameters)
    generating = time.perf_counter() - started
    names = model.about.coordinates
    if points := read_points(arguments, names):
        require_inside(model.equation(parameters).domain, names, np.transpose(points))
    if arguments.plot:
        output_path(arguments.plot, model.picture_endings)
    try:
        solution = model.attempt(options, parameters, initial=initial)
    except Interrupted as interruption:
        if arguments.save:
            interruption.solution.save(arguments.save)
            print(f"The frames so far are in {arguments.save}.", file=sys.stderr)
        raise
    solution.seconds["build"] += generating
    _warn(solution.warnings)
    probes = [{"point": point, "u": _value_at(solution, point)} for point in points]
    summary = {**solution.summary(), "at": probes, "module": str(folder)}
    if solution.failure:
        print(f"error: no convergence: {solution.failure}.", file=sys.stderr)
        summary["history"] = solution.history_summary()
    status = _write(arguments, solution) or (3 if solution.failure else 0)
    return Outcome(status, summary, describe(solution, checks, probes, folder))


def _value_at(solution: Solution, point: list[float]) -> float | None:
    """If there is none, the answer is still saved and printed."""
    try:
        return solution.at(*point)
    except ProblemError as error:
        _warn([str(error)])
        return None


def _write(arguments: Namespace, result: Any) -> int:
    """Save and plot. If that fails, the result is still printed."""
    status = 0
    for path, write in ((arguments.save, result.save), (arguments.plot, result.plot)):
        try:
            if path:
                write(path)
        except (OSError, ValueError, RuntimeError) as error:  # Matplotlib's settings can fail
            print(f"error: {path} was not written: {error}", file=sys.stderr)
            status = 1
    return status


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
