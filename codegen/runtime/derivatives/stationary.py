"""The derivatives of a stationary answer. In a parameter a they solve J ∂u/∂a = -∂G_h/∂a.

The unknown is u + δ ∂u/∂a. Its defect is the change of G_h from a to a + δ, and J corrects it. So
whatever J leaves out, such as a θ that follows u, is made good by a further correction.
"""

import math
import time
from collections.abc import Callable

from codegen.runtime.arrays import Array
from codegen.runtime.derivatives.estimates import Level, estimate_derivatives
from codegen.runtime.derivatives.nudge import Nudge
from codegen.runtime.derivatives.wanted import Fields, Wanted
from codegen.runtime.discrete.system import System
from codegen.runtime.eigen.iteration import iterate
from codegen.runtime.eigen.pencils import Pencil
from codegen.runtime.result.estimate import ladder
from codegen.runtime.solve import Outcome
from codegen.runtime.solvers.fixed_point import Anderson
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.nested import GridFunction, Nested
from codegen.runtime.solvers.newton import Newton

_ACCURACY = 1e-6  # of the derivative's size
_REDUCTION = 5e-4  # asked of each linear solve, so that two are usually enough
_CORRECTIONS = 60

Response = Callable[[Array, float], Array | None]


def differentiate(outcome: Outcome, wanted: Wanted) -> None:
    """Give a converged solution its derivatives and, if it has an estimate, theirs."""
    solution, answer, solver = outcome.solution, outcome.answer, outcome.solver
    assert solver and outcome.system
    started = time.perf_counter()
    try:
        solution.diff, solution.eigenvalue_diff = _derivatives(
            answer, outcome.system, solver, wanted
        )
    except Stopped as stop:
        solution.converged, solution.failure = False, f"u was found, but {stop}"
        return
    solution.seconds["diff"] = (found := time.perf_counter()) - started
    solution.diff_estimates = dict.fromkeys(wanted.names)
    if outcome.estimate:
        levels = [Level(answer.discrete, [solution.diff])]
        try:
            for coarse in ladder(answer, solver, Goal())[1:]:
                system = solver.bind(coarse.discrete) if wanted.parameters else None
                levels.append(
                    Level(coarse.discrete, [_derivatives(coarse, system, solver, wanted)[0]])
                )
        except Stopped as stop:
            solution.warnings.append(f"The estimate lacks a coarser grid, on which {stop}.")
        estimate_derivatives(solution, wanted, levels)
        solution.seconds["cross_check"] += time.perf_counter() - found


def _derivatives(
    answer: GridFunction, system: System | None, solver: Nested, wanted: Wanted
) -> tuple[Fields, dict[str, float]]:
    """Those of u, and those of any eigenvalue."""
    (discrete, u), fields, of_eigenvalue = answer, {}, {}
    if system and wanted.parameters:
        eigenvalue = solver.eigenvalue(discrete)
        system.inputs.freeze(u)
        if eigenvalue is None:
            system.residual(u, left := system.space.zeros())
            response = Newton(system).responses(u)
        else:
            left = Pencil.of(system).residual(u, eigenvalue)
        for name in wanted.parameters:
            twin = solver.bind((nudge := Nudge(discrete, name)).twin)
            twin.bar(system.barrier)
            v = twin.space.copy(u)
            twin.discrete.boundary.put_g(v)
            try:
                if eigenvalue is None:
                    _correct(twin, v, u, left, response)
                else:
                    of_eigenvalue[name] = _change_of(eigenvalue, twin, v, u, left) / nudge.step
            except Stopped as stop:
                raise Stopped(f"its derivative in {name} was not: {stop}") from None
            fields[name] = discrete.space.on_grid(v) - discrete.space.on_grid(u)
            fields[name] /= nudge.step
    return wanted.fields(discrete, u, fields), of_eigenvalue


def _defect(twin: System, v: Array, left: Array, out: Array) -> Array:
    """G_h there, less what the solver `left` of it at u."""
    twin.inputs.freeze(v)
    twin.residual(v, out)
    out -= left
    return out


def _correct(twin: System, v: Array, u: Array, left: Array, response: Response) -> None:
    norms, out, last = twin.vectors.norms, twin.space.zeros(), math.inf
    mixing, rounding = Anderson(twin.discrete.grid, 8, 1.0), twin.extent(u).error_roundoff
    for count in range(_CORRECTIONS):
        if (step := response(_defect(twin, v, left, out), _REDUCTION)) is None:
            break
        length = norms(step).largest
        if count < 3:
            v -= step
        else:
            v[...] = mixing.next(v, -step)
        twin.vectors.displace(out, v, -1.0, u)
        size, out[...] = norms(out).largest, 0
        if length * (min(1, length / last) if count else 1) <= _ACCURACY * size + rounding:
            return
        last = length
    raise Stopped("the linearised scheme could not be solved; u may have a kink in it, or jump")


def _change_of(eigenvalue: float, twin: System, v: Array, u: Array, left: Array) -> float:
    """By inverse iteration on the linearised problem, which also moves v."""
    newton, out = Newton(twin), twin.space.zeros()
    rounding = twin.extent(u).error_roundoff

    def step(w: Array, _: float) -> None:
        if (change := newton.response(w, _defect(twin, w, left, out))) is None:
            raise Stopped("the linearised scheme could not be solved")
        w -= change

    def allowed() -> float:
        return _ACCURACY * twin.vectors.norms(twin.space.copy(v - u)).largest + 4 * rounding

    return iterate(Pencil.of(twin), v, eigenvalue, step, allowed) - eigenvalue
