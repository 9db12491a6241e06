"""Running one problem over lists of h, ε and parameter values."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from types import ModuleType
from typing import TYPE_CHECKING, Any

from codegen.errors import ProblemError
from codegen.runtime.model import Model
from codegen.runtime.options import Options
from codegen.runtime.ranks import ALONE, Ranks
from codegen.runtime.solution import Solution
from codegen.studies.runs import Run
from codegen.studies.table import Study

if TYPE_CHECKING:
    from codegen.spec.problem import Problem


def study(
    problem: Problem | ModuleType,
    h: Iterable[float],
    *,
    eps: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Study:
    """Solve on several grids, to see the order of convergence.

    Args:
        problem: A `Problem`, or a generated module.
        h: A list of spacings.
        eps: One ε or a list.
        parameters: `{name: value or list}`. Every combination with h and ε is run.
        executor: Any `concurrent.futures` executor, to run the solves side by side. Its workers
            need this package and a compiler, but no access to your folders.
        **options: Other keywords of `solve`, such as `scheme`.

    Returns:
        A `Study`. A run that fails is recorded there, and the others go on.

    Raises:
        ProblemError: If a list is empty, or an option is wrong.

    Examples:
        >>> from sympy import cos, symbols
        >>> from codegen import Box, Linear, Problem, study
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), exact=cos(x))
        >>> table = study(problem, h=[1 / 8, 1 / 16, 1 / 32])
        >>> round(table.order, 1)
        2.0
    """
    if unknown := set(options) - {field.name for field in dataclasses.fields(Options)}:
        raise ProblemError(f"A study has no option {min(unknown)!r}.")
    settings = Options(**options)
    if isinstance(problem, ModuleType):
        return sweep(problem._model, settings, h, eps, parameters, executor)
    from codegen.pipeline import generate, require_elliptic

    model = Model(generate(problem))
    require_elliptic(problem, model, settings, combinations(model, parameters)[0])
    return sweep(model, settings, h, eps, parameters, executor)


def combinations(model: Model, parameters: Mapping[Any, Any] | None) -> list[dict[str, float]]:
    """Every choice of one value for each parameter."""
    lists = {key: _as_list(values) for key, values in (parameters or {}).items()}
    choices = (
        dict(zip(lists, choice, strict=True)) for choice in itertools.product(*lists.values())
    )
    return [model.equation(choice).parameters for choice in choices]


def sweep(
    model: Model,
    options: Options,
    h: Any,
    eps: Any,
    parameters: Mapping[Any, Any] | None,
    executor: Executor | None = None,
    ranks: Ranks = ALONE,
) -> Study:
    """The study itself. A run that fails is recorded, and the others go on."""
    if options.n is not None or options.accuracy is not None:
        raise ProblemError("A study takes its grids from its list of h. Leave out n and accuracy.")
    options.require_suited(has_time=bool(model.about.time))
    jobs = [
        (dataclasses.replace(options, h=spacing, eps=regularisation), values)
        for values in combinations(model, parameters)
        for regularisation in _as_list(eps)
        for spacing in _as_list(h)
    ]
    if executor is None:
        outcomes = [_attempt(model, *job, ranks=ranks) for job in jobs]
    else:
        sharing = min(len(jobs), getattr(executor, "_max_workers", 1))  # Dask limits its own
        futures = [executor.submit(_attempt, model, *job, sharing) for job in jobs]
        outcomes = [future.exception() or future.result() for future in futures]
    runs = [Run.of(*job, outcome) for job, outcome in zip(jobs, outcomes, strict=True)]
    return Study(model.about.name, runs)


def _attempt(
    model: Model,
    options: Options,
    parameters: dict[str, float],
    sharing: int = 1,
    ranks: Ranks = ALONE,
) -> Solution | BaseException:
    threads = options.threads or max(1, ranks.threads() // sharing)
    try:
        return model.attempt(dataclasses.replace(options, threads=threads), parameters, ranks=ranks)
    except (ProblemError, MemoryError) as error:
        return error


def _as_list(values: Any) -> list[Any]:
    is_one = isinstance(values, str) or getattr(values, "ndim", None) == 0
    items = list(values) if isinstance(values, Iterable) and not is_one else [values]
    if not items:
        raise ProblemError("A study needs at least one value in each of its lists.")
    return items
