"""An F whose coefficients follow u and Du: its table, and its values in given states."""

from collections.abc import Sequence

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.data.laws import AT_REST
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.members import arrangement, sampled_controls, symmetric
from codegen.runtime.operators.survey import Survey, eigenvalue_range
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import Form
from codegen.runtime.problem.equation import Equation

_SLANT = np.array([0.8, 0.48, 0.36])  # a direction that is special to no equation
_SINGULAR = 1e-12  # of the greatest eigenvalue


def in_state(
    equation: Equation, points: Points, controls: Sequence[Array], u: Array, gradient: Points
) -> tuple[Array, Array]:
    """A [..., row, column] and H. The arguments broadcast. What has no real value is NaN."""
    slope = np.sqrt(sum(p * p for p in gradient))
    values = equation.evaluate("quasilinear", points, controls, [u, slope, *gradient])
    shape = np.broadcast_shapes(*map(np.shape, (*points, *controls, u, slope)))
    *upper, H = (np.broadcast_to(as_real(value), shape) for value in values)
    return symmetric(upper), H


def along_rays(equation: Equation, points: Points, u: Array, slopes: Array) -> tuple[Array, Array]:
    """The same as [member, side, node, slope], with Du at those slopes along a line, both ways.

    The points are [node, 1], and u is [side, 1, slope] or broadcasts to that.
    """
    slant = _SLANT[: len(points)] / np.linalg.norm(_SLANT[: len(points)])
    gradient = [np.array([share, -share])[None, :, None, None] * slopes for share in slant]
    controls = [values[..., None, None] for values in sampled_controls(equation, 5)]
    return in_state(equation, points, controls, u, gradient)


def quasilinear_table(equation: Equation, grid: Grid, form: Form, samples: int) -> Table:
    """Its inputs are the parts that hold neither u nor Du. Its sizes are those of a trace of 1."""
    controls, row_lengths, labels = arrangement(equation, samples)
    points = grid.points_among(grid.interior) if equation.about.operator.varies else _inner(grid)
    inputs = {}
    for name, values in coefficients(equation, "equation_inputs", points, controls).items():
        inputs[name] = np.atleast_2d(values)
        if (bad := ~np.isfinite(inputs[name]).all(axis=0)).any():
            raise ProblemError(
                "The equation has a coefficient that is not a finite real number at "
                f"{equation.place(points, int(bad.argmax()))}. Correct it.",
                "equation",
            )
    scales = 10.0 ** np.arange(-3, 4)
    matrices = along_rays(equation, [x[:, None] for x in _inner(grid)], scales[::-1], scales)[0]
    least, greatest = eigenvalue_range(np.nan_to_num(matrices, posinf=0, neginf=0))
    is_singular = bool((least <= _SINGULAR * greatest).all(axis=(1, 2, 3)).any())
    weight, none = float(np.mean(grid.stretch**2)) * bool(matrices.any()), np.zeros((1, 1))
    survey = Survey(1.0, 1.0, 1.0, {}, is_singular)
    parts = form, np.array(form.directions), inputs, row_lengths, labels, survey
    return Table(*parts, none, none, weight, 0, 0, 0)


def may_react(grid: Grid) -> bool:
    """Whether F is quasilinear, and changes with the level of a u that is all but constant."""
    if not grid.equation.about.operator.is_quasilinear:
        return False
    points, levels = [x[:, None] for x in _inner(grid)], np.array([0.3, 1, 300])
    H = along_rays(grid.equation, points, levels, np.array(AT_REST))[1]
    return bool((np.abs(np.diff(H)) > AT_REST**0.5).any())


def _inner(grid: Grid) -> list[Array]:
    """A few points of the box, which are the same for every block."""
    shares = np.outer(_SLANT, np.arange(1, 6) * 0.731)[: len(grid.shape)] % 1
    return list(grid.bounds[:, :1] + grid.domain.sides[:, None] * shares)
