"""What the command does: check, emit, study or solve. Ranks that only solve import no SymPy."""

import dataclasses
import functools
import sys
import time
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from codegen.cli.arguments import read_options, read_parameters, read_probes
from codegen.cli.report import describe
from codegen.emit.folder import module_folder, written
from codegen.errors import BuildError, ProblemError
from codegen.proofs.check import Check
from codegen.runtime.evolution.evolve import Interrupted
from codegen.runtime.grid.nodes import Grid, are_unequal
from codegen.runtime.model import Model, Parameters
from codegen.runtime.options import Options
from codegen.runtime.ranks import Ranks
from codegen.runtime.result import paths
from codegen.runtime.result.npz import read_npz
from codegen.runtime.result.probe import require_inside
from codegen.runtime.solution import Solution
from codegen.runtime.solvers.progress import terminal_progress

_MOST_TO_PROVE_ON = 100_000  # nodes, where ranks share a grid


class Outcome(NamedTuple):
    """The exit status, and the result for programs and for people."""

    status: int
    summary: dict[str, Any]
    text: str


class _Call(NamedTuple):
    """The spec is run once, so only the first rank has the `problem`."""

    arguments: Namespace
    problem: Any
    options: Options
    parameters: Parameters
    ranks: Ranks


def execute(arguments: Namespace, ranks: Ranks) -> Outcome:
    """Do what the arguments ask."""
    with ranks.together():
        options, parameters = read_options(arguments), read_parameters(arguments)
        _refuse_bad_files(arguments, ranks)
        spec = problem = None
        if not ranks.rank:
            from codegen.spec.loader import Spec

            spec = Spec(arguments.spec)
            _warn(spec.notices)
            problem = spec.run()
    command = _study if arguments.study is not None else _solve
    command = _check if arguments.check else _emit if arguments.emit_only else command
    try:
        return command(_Call(arguments, problem, options, parameters, ranks))
    except ProblemError as error:
        raise spec.locate(error) if spec else error from None


def _refuse_bad_files(arguments: Namespace, ranks: Ranks) -> None:
    allowed: dict[str, Any] = {
        "save": paths.SOLUTION_ENDINGS,
        "plot": paths.FILM_ENDINGS,
    }
    if arguments.check or arguments.emit_only:
        allowed = {"save": paths.REPORT_ENDINGS} if arguments.check else {}
    elif arguments.study is not None:
        allowed = {"save": paths.TABLE_ENDINGS, "plot": paths.PICTURE_ENDINGS}
    for option in ("save", "plot"):
        if (path := getattr(arguments, option)) is not None:
            if option not in allowed:
                raise ProblemError(
                    f"--{option} has nothing to write when nothing is solved. Leave it out."
                )
            paths.agreed_path(path, allowed[option], ranks)
    for option in ("restart", "at"):
        if getattr(arguments, option) and allowed.get("save") != paths.SOLUTION_ENDINGS:
            raise ProblemError(f"--{option} is for a single solve. Leave it out.")
    if arguments.out.exists() and not arguments.out.is_dir():
        raise ProblemError(f"--out {arguments.out} is a file. Name a folder.")


def _check(call: _Call) -> Outcome:
    from codegen import pipeline

    arguments, problem, options, parameters, ranks = call
    if ranks.size > 1:
        model = Model(ranks.on_first(lambda: pipeline.generate(problem, arguments.spec.stem)))
        options = _for_one_rank(model.discretise(options, parameters, ranks=ranks).grid, options)

    def prove() -> Outcome:
        with terminal_progress("proving", ranks):
            report = pipeline.prove(problem, options, parameters, arguments.spec.stem)
        if arguments.save:
            report.save(arguments.save)
        if failed := [check.name for check in report.checks if check.status == "failed"]:
            print(f"error: these checks failed: {', '.join(failed)}.", file=sys.stderr)
        return Outcome(2 if failed else 0, report.summary(), repr(report))

    return ranks.on_first(prove)


def _for_one_rank(grid: Grid, options: Options) -> Options:
    """The same or, if that grid is large, a coarser one."""
    if (ratio := (grid.part.size / _MOST_TO_PROVE_ON) ** (1 / len(grid.shape))) <= 1:
        return options
    cells = [max(min(n - 1, 8), round((n - 1) / ratio)) for n in grid.part.shape]
    _warn([f"The data were checked on the whole grid, but the report is for n = {cells[0]}."])
    return dataclasses.replace(
        options, h=None, n=tuple(cells) if are_unequal(grid.spacings) else cells[0]
    )


def _generate(call: _Call) -> tuple[Model, Path, list[Check]]:
    arguments, problem, options, parameters, ranks = call

    def derive() -> tuple[Model, list[Check]]:
        from codegen import pipeline

        with terminal_progress("deriving and checking", ranks):
            model = Model(pipeline.generate(problem, arguments.spec.stem))
            first = {n: v[0] if isinstance(v, list) else v for n, v in (parameters or {}).items()}
            return model, pipeline.require_elliptic(problem, model, options, first)

    def write() -> Path:
        folder, notice = module_folder(model.sources, model.about.name, arguments.out)
        if notice and arguments.emit_only:
            raise BuildError(f"Cannot write in {arguments.out}. Choose another --out.")
        _warn([notice] if notice else [])
        with written(folder, model.sources):
            model.binaries = folder / "_build"
        return folder if notice else arguments.out / folder.name

    model, checks = ranks.on_first(derive)
    return model, ranks.leaders_first(write), checks


def _emit(call: _Call) -> Outcome:
    model, folder, _ = _generate(call)
    # This refuses bad data now, and not at the first import.
    model.discretise(call.options, call.parameters, ranks=call.ranks)
    return Outcome(0, {"name": model.about.name, "module": str(folder)}, f"Wrote {folder}")


def _study(call: _Call) -> Outcome:
    from codegen.studies.sweep import sweep

    arguments, _, options, parameters, ranks = call
    model = _generate(call)[0]
    eps = arguments.eps and arguments.eps.split(",")
    study = sweep(model, options, arguments.study.split(","), eps, parameters, ranks=ranks)
    _warn(study.warnings)
    is_refused = any(run.solution is None for run in study.runs)
    status = 2 if is_refused else 3 * any(run.failure for run in study.runs)
    status = ranks.on_first(lambda: _write(arguments, study)) or status
    return Outcome(status, study.summary(), repr(study))


def _solve(call: _Call) -> Outcome:
    arguments, _, options, parameters, ranks = call
    initial = read_npz(Solution, arguments.restart, ranks) if arguments.restart else None
    started = time.perf_counter()
    model, folder, checks = _generate(call)
    generating = time.perf_counter() - started
    names = model.about.geometry.coordinates
    if probes := read_probes(arguments, names, model.about.time):
        points = np.transpose([probe["point"] for probe in probes])
        require_inside(model.equation(parameters).domain, names, points)
    if stops := [probe["time"] for probe in probes if "time" in probe]:
        options = dataclasses.replace(options, times=(*(options.times or ()), *stops))
    if arguments.plot:
        paths.agreed_path(arguments.plot, model.picture_endings, ranks)
    try:
        solution = model.attempt(options, parameters, initial=initial, ranks=ranks)
    except Interrupted as interruption:
        if arguments.save:
            interruption.solution.save(arguments.save)
            print(f"The frames so far are in {arguments.save}.", file=sys.stderr)
        raise
    solution.seconds["build"] += generating
    _warn(solution.warnings)
    for probe in probes:
        derivatives = {name: _value_at(solution, **probe, diff=name) for name in solution.diff}
        probe |= {"u": _value_at(solution, **probe)} | (
            {"diff": derivatives} if options.diff else {}
        )
    summary = {**solution.summary(), "at": probes, "module": str(folder)}
    if solution.failure:
        print(f"error: no convergence: {solution.failure}.", file=sys.stderr)
        summary["history"] = solution.history_summary()
    status = _write(arguments, solution, history=arguments.verbose) or (
        3 if solution.failure else 0
    )
    report = describe(solution, probes, checks, folder, arguments.verbose)
    return Outcome(status, summary, report)


def _value_at(
    solution: Solution, point: list[float], time: float | None = None, diff: str | None = None
) -> float | None:
    """If there is none, the answer is still saved and printed."""
    try:
        return solution.at(*point, time=time, diff=diff)
    except ProblemError as error:
        _warn([str(error)])
        return None


def _write(arguments: Namespace, result: Any, **style: Any) -> int:
    """Save and plot. If that fails, the result is still printed."""
    status = 0
    plot = functools.partial(result.plot, **style)
    for path, write in ((arguments.save, result.save), (arguments.plot, plot)):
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
