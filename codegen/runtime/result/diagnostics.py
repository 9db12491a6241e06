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


def about_data(discrete: Discretisation) -> list[str]:
    """What can be said before solving."""
    warnings = [
        _upwinding(discrete),
        _boundary_layer(discrete),
        _added_diffusion(discrete),
        *discrete.terms.sizes.warnings,
        *discrete.equation.about.caveats,
    ]
    return [warning for warning in warnings if warning]


def require_reaction_defined(discrete: Discretisation, u: Array) -> None:
    """A kernel takes the root of a negative number as 0, so that iterates may stray. u may not."""
    equation = discrete.equation
    if not equation.has("reaction_as_written"):
        return
    values, points = discrete.space.view(u)[discrete.space.unknown], discrete.space.points
    leeway = 2 * discrete.terms.sizes.knot_spacing + 1e-7 * discrete.grid.largest(values)
    nearby = values + np.array([[-leeway], [0], [leeway]])
    lost = np.isnan(as_real(equation.evaluate("reaction_as_written", points, [nearby]))).all(axis=0)
    worst = None
    if lost.any():
        node = int(np.where(lost, np.abs(values), -1).argmax())
        worst = values[node], equation.place(points, node)
    if worst := discrete.grid.agreed(worst):
        value, place = worst
        raise ProblemError(
            f"{equation.formula('reaction')} has no real value for u = {value:.6g}, which "
            f"the solution takes at {place}. Say what it is there, with Max, Abs or Piecewise.",
            "reaction",
        )


def about_estimate(
    solution: Record, causes: Causes, discrete: Discretisation, options: Options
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
            f"{high - low:.2g}. {_cause_and_remedy(causes, discrete, options)}"
        )
    if causes.excess > max(1e-3 * (high - low), rounding):
        warnings.append(
            f"u leaves the range that its data allow by {causes.excess:.2g}, since BDF2 is not "
            f"monotone and the steps are long. Use a smaller {'dt' if options.dt else 'h'}, or "
            "--stepper implicit-euler."
        )
    return warnings


def _cause_and_remedy(causes: Causes, discrete: Discretisation, options: Options) -> str:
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
        discrete.scheme.order < 2 and ACCURATE.name in discrete.equation.about.forms.by_scheme
    )
    remedies = [f"--scheme {ACCURATE.name}, "] * can_do_better
    return f"Use {''.join(remedies)}a smaller h{'' if options.dt else ', or --accuracy'}."


def false_extremum(discrete: Discretisation, depth: float, place: str) -> str:
    """For a minimum where f > 0, or a maximum where f < 0."""
    remedy = "a smaller eps" if discrete.scheme is DEFAULT else f"the {DEFAULT.name} scheme"
    remedy = "a smaller h" if discrete.equation.about.forms.is_general else remedy
    return (
        f"This is not the viscosity solution: u has an extremum of depth {depth:.2g} at {place}, "
        "which the sign of f forbids. On this grid the scheme cannot make f / |Du|^θ large enough "
        f"to balance the discount or the cost. Use {remedy}."
    )


def other_solution(coarse_error: float, fine_error: float) -> str:
    """For a converged run whose error does not fall with h."""
    return (
        f"Solved, but far from exact: the error does not fall with h ({coarse_error:.3g} on a "
        f"coarser grid, {fine_error:.3g} here). When θ follows u the solution need not be unique, "
        "so this may be another solution. Which one is found depends on initial."
    )


def _upwinding(discrete: Discretisation) -> str | None:
    if discrete.scheme.monotone_when != "f ≥ 0" or discrete.source.range[0] >= 0:
        return None
    f = np.where(discrete.space.unknown, discrete.space.view(discrete.source.values), 0)
    place = discrete.equation.place(discrete.grid.points(np.array([f.argmin()])))
    return (
        f"f < 0 at {np.count_nonzero(f < 0)} nodes ({f.min():.3g} at {place}). The "
        f"{discrete.scheme.name} scheme is not monotone there and may converge to a wrong answer; "
        "use the monotone scheme."
    )


def _boundary_layer(discrete: Discretisation) -> str | None:
    if discrete.space.reach == 1 or not np.ndim(discrete.arrays.get("g", 0)):
        return None
    share = 1 - discrete.space.count / discrete.grid.total(discrete.grid.interior)
    if share < 0.5:
        return None
    return (
        f"The stencil reaches {discrete.space.reach} nodes, so {share:.0%} of the interior nodes "
        "take the array g and are not solved for. Use a smaller h, or give g as an expression."
    )


def _added_diffusion(discrete: Discretisation) -> str | None:
    added, grid = discrete.table.added, discrete.grid
    if not discrete.table.most_added:
        return None
    amounts = np.zeros(grid.shape)
    amounts[grid.interior] = added[0]
    most, index = grid.peak(amounts)
    place = f", at {grid.place(index)}" if grid.anywhere(added.size > 1) else ""
    return (
        f"Diffusion of up to {most:.2g} was added{place}, since F has too little in some "
        "direction for a monotone scheme on this grid. The effect falls like h^(2/3), and the "
        "estimated error includes it."
    )
