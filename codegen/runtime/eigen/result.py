"""A solve that finds an eigenvalue too, with its bounds and its estimated error."""

import math
import time
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import Bind
from codegen.runtime.eigen.bounds import enclosure
from codegen.runtime.eigen.iteration import InverseIteration
from codegen.runtime.eigen.pencils import Pencil
from codegen.runtime.options import Options
from codegen.runtime.result.estimate import from_gaps, ladder
from codegen.runtime.solve import Outcome, run
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Progress


def find_eigenvalue(
    discrete: Discretisation,
    bind: Bind,
    options: Options,
    initial: Any,
    progress: Progress | None,
    started: float,
    coarser: Outcome | None,
) -> Outcome:
    """As `run`. The outcome's estimate is that of λ."""
    if options.solver == "euler":
        raise ProblemError(
            "An eigenvalue is found with Newton's method. Leave out euler's options."
        )
    outcome = run(discrete, bind, options, initial, progress, started, coarser, InverseIteration)
    solution, (_, u), started = outcome.solution, outcome.answer, time.perf_counter()
    solver = outcome.solver
    assert outcome.system and isinstance(solver, InverseIteration)
    pencil, eigenvalue = Pencil.of(outcome.system), solver.eigenvalues[discrete]
    low, high = solution.eigenvalue_bounds = enclosure(pencil, u, eigenvalue)
    solution.eigenvalue = eigenvalue
    solution.seconds["solve"] += time.perf_counter() - started
    doubt = high - low
    if not doubt < math.inf:
        doubt = 0.0
        solution.warnings.append(
            "The discrete eigenvalue could not be enclosed, so the estimate leaves out the "
            "solver's own error. That is large if u varies by many powers of ten, as under a "
            "strong drift."
        )
    if not outcome.estimate:
        return outcome
    started = time.perf_counter()
    grids = [answer.discrete for answer in ladder(outcome.answer, solver, Goal())]
    solution.seconds["cross_check"] += time.perf_counter() - started
    values = [solver.eigenvalues[own] for own in grids]
    noise = 1e-8 * (abs(eigenvalue) + pencil.rate)
    gaps = np.diff(values).tolist()
    error, order = from_gaps(gaps, grids, noise)
    if discrete.table.most_added:  # which every grid may share, and which u's estimate has seen
        error = max(error, outcome.estimate.error * pencil.rate / outcome.system.extent(u).size)
    error = solution.eigenvalue_estimate = discrete.grid.agreed(error + doubt)
    if error > 0.1 * (abs(eigenvalue) + pencil.rate):
        solution.warnings.append(
            f"The eigenvalue {eigenvalue:.6g} has an estimated error of {error:.2g}. Use a smaller "
            "h, or --accuracy."
        )
    found = outcome.estimate._replace(error=error, order=discrete.grid.agreed(order), stall=None)
    return outcome._replace(estimate=found)
