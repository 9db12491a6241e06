"""Warnings about answers that may not mean what they seem to."""

from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.options import Options
from codegen.runtime.result.kinks import Kink
from codegen.runtime.result.record import Record
from codegen.runtime.schemes import ACCURATE, DEFAULT

EULER_INSTEAD = (
    "The steps are implicit Euler's, and not BDF2's: an obstacle has a moving edge, which makes u "
    "jump at each node that it passes."
)
RESTART_UNKNOWN = (
    "The error could not be estimated: the frames that this run went on from have no estimate, and "
    "are from a coarser grid or do not go back to the start. Solve from the start to get one."
)


class Causes(NamedTuple):
    """What an error estimate is made of. `at_nodes` includes the three after it."""

    stall: str | None
    at_nodes: float
    in_time: float
    inherited: float
    excess: float
    kink: Kink


def about_data(problem: Discretisation) -> list[str]:
    """What can be said before solving."""
    warnings = [
        _upwinding(problem),
        _boundary_layer(problem),
        _added_diffusion(problem),
        *problem.terms.sizes.warnings,
    ]
    return [warning for warning in warnings if warning]


def require_reaction_defined(problem: Discretisation, u: Array) -> None:
    """A kernel takes the root of a negative number as 0, so that iterates may stray. u may not."""
    equation = problem.equation
    if not equation.has("reaction_as_written"):
        return
    values, points = problem.layout.view(u)[problem.unknown], problem.terms.points
    leeway = 2 * problem.terms.sizes.grain + 1e-7 * problem.grid.part.largest(values)
    nearby = values + np.array([[-leeway], [0], [leeway]])
    lost = np.isnan(as_real(equation.evaluate("reaction_as_written", points, [nearby]))).all(axis=0)
    worst = None
    if lost.any():
        node = int(np.where(lost, np.abs(values), -1).argmax())
        worst = values[node], equation.place(points, node)
    if worst := problem.grid.part.first(worst):
        value, place = worst
        raise ProblemError(
            f"{equation.formula('reaction')} has no real value for u = {value:.6g}, which "
            f"the solution takes at {place}. Say what it is there, with Max, Abs or Piecewise.",
            "reaction",
        )


def about_estimate(
    solution: Record, causes: Causes, problem: Discretisation, options: Options
) -> list[str]:
    """What the error estimate calls for."""
    warnings = []
    if causes.stall:
        held = " and ".join(name for name in ("eps", "samples") if getattr(options, name))
        remedy = f", or leave out {held}" if held else ""
        warnings.append(f"The grids do not converge {causes.stall}{remedy}.")
    low, high = solution.extremes()
    estimate, rounding = solution.error_estimate or 0.0, 1e-7 * max(-low, high)
    if estimate > max(0.1 * (high - low), rounding):
        warnings.append(
            f"The estimated error, {estimate:.2g}, is over a tenth of u's range of "
            f"{high - low:.2g}. {_cause_and_remedy(causes, problem, options)}"
        )
    if causes.excess > max(1e-3 * (high - low), rounding):
        warnings.append(
            f"u leaves the range that its data allow by {causes.excess:.2g}, since BDF2 is not "
            f"monotone and the steps are long. Use a smaller {'dt' if options.dt else 'h'}, or "
            "--stepper implicit-euler."
        )
    return warnings


def _cause_and_remedy(causes: Causes, problem: Discretisation, options: Options) -> str:
    if causes.kink.error > causes.at_nodes:
        return (
            f"That is between the nodes near {causes.kink.place}, where u has a jump, a kink or a "
            f"thin layer. At the nodes it is {causes.at_nodes:.2g}. Use a smaller h, or read u "
            "away from there."
        )
    if causes.inherited > causes.at_nodes / 2:
        return "Most of it came with the restart's frames. Solve from the start again."
    if options.dt and causes.in_time > causes.at_nodes / 2:
        return "Most of it is from the time steps. Use a smaller dt, or leave dt out."
    if options.accuracy:
        return "Ask for a smaller accuracy."
    can_do_better = (
        problem.scheme.order < 2 and ACCURATE.name in problem.equation.about.forms.by_scheme
    )
    remedies = [f"--scheme {ACCURATE.name}, "] * can_do_better
    return f"Use {''.join(remedies)}a smaller h{'' if options.dt else ', or --accuracy'}."


def false_extremum(problem: Discretisation, depth: float, place: str) -> str:
    """For a minimum where f > 0, or a maximum where f < 0."""
    remedy = "a smaller eps" if problem.scheme is DEFAULT else f"the {DEFAULT.name} scheme"
    remedy = "a smaller h" if problem.equation.about.forms.is_general else remedy
    return (
        f"This is not the viscosity solution: u has an extremum of depth {depth:.2g} at {place}, "
        "which the sign of f forbids. On this grid the scheme's source cannot balance the "
        f"discount or the cost. Use {remedy}."
    )


def other_solution(coarse_error: float, fine_error: float) -> str:
    """For a converged run whose error does not fall with h."""
    return (
        f"Solved, but far from exact: the error does not fall with h ({coarse_error:.3g} on a "
        f"coarser grid, {fine_error:.3g} here). When θ follows u the solution need not be unique, "
        "so this may be another solution; initial chooses the branch."
    )


def _upwinding(problem: Discretisation) -> str | None:
    if problem.scheme.monotone_when != "f ≥ 0" or problem.is_monotone:
        return None
    f = np.where(problem.unknown, problem.layout.view(problem.f), 0)
    place = problem.equation.place(problem.grid.points(np.array([f.argmin()])))
    return (
        f"f < 0 at {np.count_nonzero(f < 0)} nodes ({f.min():.3g} at {place}). The "
        f"{problem.scheme.name} scheme is not monotone there and may settle on a wrong answer; "
        "use the monotone scheme."
    )


def _boundary_layer(problem: Discretisation) -> str | None:
    if problem.reach == 1 or not np.ndim(problem.arrays.get("g", 0)):
        return None
    share = 1 - problem.unknowns / problem.grid.part.sum(np.count_nonzero(problem.grid.interior))
    if share < 0.5:
        return None
    return (
        f"The stencil reaches {problem.reach} nodes, so {share:.0%} of the interior nodes take the "
        "array g and are not solved for. Use a smaller h, or give g as an expression."
    )


def _added_diffusion(problem: Discretisation) -> str | None:
    added, grid = problem.table.added, problem.grid
    if not grid.part.any(added.any()):
        return None
    amounts = np.zeros(grid.shape)
    amounts[grid.interior] = added[0]
    most, index = grid.part.peak(amounts)
    place = f", at {grid.place(index)}" if grid.part.any(added.size > 1) else ""
    return (
        f"Diffusion of up to {most:.2g} was added{place}, since F has too little for the "
        "stencil's reach or for σ. It vanishes like h^(2/3), and the estimate includes it."
    )
