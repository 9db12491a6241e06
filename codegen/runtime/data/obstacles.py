"""The obstacles at the nodes, and refusing those that leave u no room."""

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.data.sampling import Datum
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.equation import Equation

SIDES = {"lower": -1, "upper": 1}  # as `contact` has them
_FAR = 1e100  # stands for an infinite obstacle, which is none
_ROUNDING = 1e-12  # of the data's size


def sample_obstacles(grid: Grid, unknown: Array) -> dict[str, Array]:
    """Those that the problem has, by name. They must not cross."""
    equation = grid.equation
    obstacles = {name: obstacle(name).on(grid, unknown) for name in SIDES if equation.has(name)}
    if len(obstacles) == 2:
        lower, upper = (values[unknown] for values in obstacles.values())
        if (worst := _worst_crossing(lower, upper)) is not None:
            place = equation.place(grid.points(np.flatnonzero(unknown)), worst)
            raise ProblemError(
                f"The obstacles cross: at {place}, lower is {lower[worst]:.6g} and upper is "
                f"{upper[worst]:.6g}. Keep lower at or below upper.",
                "lower",
            )
    return obstacles


def between(obstacles: dict[str, Array], values: Array) -> Array:
    """The nearest values that keep to them."""
    return np.clip(values, obstacles.get("lower", -np.inf), obstacles.get("upper", np.inf))


def require_room_for_g(grid: Grid, points: Points, g: Array, obstacles: dict[str, Array]) -> None:
    """g must lie between the obstacles, wherever they have a value on the boundary."""
    equation = grid.equation
    for name, inside in obstacles.items():
        side, size = SIDES[name], grid.largest(g) + grid.largest(inside[np.abs(inside) < _FAR])
        if not g.size:
            continue
        values = np.broadcast_to(obstacle(name).function(equation, points), g.shape)
        if (worst := _worst_crossing(side * g, side * values, size)) is not None:
            raise ProblemError(
                f"{name} crosses g: at {equation.place(points, worst)} on the boundary, {name} "
                f"is {values[worst]:.6g} and g is {g[worst]:.6g}. No function meets both; "
                f"move one, or write g as {'Max' if side < 0 else 'Min'}(g, {name}).",
                name,
            )


def require_untouched(grid: Grid, unknown: Array, obstacles: dict[str, Array]) -> None:
    """Where the exact solution is on an obstacle the equation need not hold, so f is unknown."""
    exact, equation = Datum.named("exact").on(grid, unknown)[unknown], grid.equation
    for name, values in obstacles.items():
        room = SIDES[name] * (values[unknown] - exact)
        if room.min(initial=np.inf) <= _ROUNDING * grid.largest(exact):
            place = equation.place(grid.points(np.flatnonzero(unknown)), int(room.argmin()))
            raise ProblemError(
                f"exact meets the {name} obstacle at {place}. The equation need not hold there, "
                "so f cannot be derived. Give f.",
                "exact",
            )


def obstacle(name: str) -> Datum:
    """`lower` or `upper`, with a large number where it is infinite."""

    def values(equation: Equation, points: Points) -> Array:
        side = SIDES[name]
        return side * np.minimum(side * as_real(equation.on_the_date(name, points)), _FAR)

    return Datum(name, values)


def _worst_crossing(below: Array, above: Array, size: float = 0.0) -> int | None:
    with np.errstate(invalid="ignore"):
        excess = below - above - _ROUNDING * (size + np.minimum(np.abs(below), np.abs(above)))
        return int(np.nanargmax(excess)) if (excess > 0).any() else None
