"""The members of a family, sampled over its controls and at points."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.axes import take_out_poles
from codegen.runtime.operators.selling import term_count
from codegen.runtime.problem.equation import Equation

TYPICAL = 5  # samples of an interval: its ends, and enough between to tell sizes by
_WIDE = 14  # more samples of an infinite interval go as far as e to this power, a million


@dataclass(frozen=True)
class Members:
    """Arrays are [member, point], with length 1 along an axis on which nothing depends."""

    matrices: Array  # [member, point, row, column]
    lower_order: dict[str, Array]  # drift_0, ..., discount and cost, those that the family has
    row_lengths: list[int]  # sup over rows of inf within a row
    labels: dict[str, Array]  # what each member is to the user: its controls' values
    names: tuple[str, ...] = field(default=())  # for members that were listed one by one
    poles: dict[int, Array] = field(default_factory=dict)  # see operators/axes.py

    def is_finite(self) -> Array:
        """For each point, whether every coefficient of every member is."""
        total = sum(self.lower_order.values(), self.matrices.sum(axis=(2, 3)))
        return np.isfinite(total.sum(axis=0))

    def greatest_lower_order(self) -> tuple[float, float, float]:
        """Of the sum of |b| over the axes, of the discount, and of the cost."""
        sizes = {name: np.abs(values) for name, values in self.lower_order.items()}
        drift = sum(values for name, values in sizes.items() if name.startswith("drift"))
        discount, cost = (float(np.max(sizes.get(name, 0))) for name in ("discount", "cost"))
        return float(np.max(drift)), discount, cost

    def describe(self, member: int) -> str:
        """A member, for a message."""
        if self.names:
            return self.names[member]
        values = ", ".join(f"{name} = {value[member]:.6g}" for name, value in self.labels.items())
        return f"the matrix for {values}"


def control_sets(equation: Equation) -> list[Array]:
    """Each control's values or, for an interval, its two ends."""
    sets = [as_real(values) for values in equation.evaluate("control_sets")]
    for (name, _, is_interval), values in zip(equation.about.operator.controls, sets, strict=True):
        if not np.isfinite(values).all() or (is_interval and values[0] > values[1]):
            raise ProblemError(
                f"The control {name} runs over {values.tolist()}, which is empty or not finite. "
                "Check its set and the parameters in it.",
                "F",
            )
    return sets


def entries(members: list[list[Any]]) -> list[Array]:
    """Each upper entry of A, and then each lower-order coefficient, as [member, point]."""
    if len(members) == 1:
        return [np.atleast_2d(as_real(entry)) for entry in members[0]]
    return [_stack(column) for column in zip(*members, strict=True)]


def sampled_controls(equation: Equation, samples: int) -> list[Array]:
    """Each control's value for each member, as [member, 1]."""
    return _combinations(_sampled_sets(equation, samples))


def _combinations(sets: list[Array]) -> list[Array]:
    return [values.reshape(-1, 1) for values in np.meshgrid(*sets, indexing="ij")]


def sampled_ends(ends: Array, samples: int) -> Array:
    """Of an infinite interval. A few samples stay near 1, since they are to guess sizes by."""
    return np.sign(ends) * (2 if samples <= TYPICAL else _WIDE)


def _sampled_sets(equation: Equation, samples: int) -> list[Array]:
    operator, sets = equation.about.operator, []
    for k, values in enumerate(control_sets(equation) if operator.controls else []):
        name, _, is_interval = operator.controls[k]
        if name in operator.unbounded:
            values = sampled_ends(values, samples)
        sets.append(np.linspace(values[0], values[1], samples) if is_interval else values)
    return sets


def control_values(equation: Equation, points: Points, controls: list[Array]) -> list[Array]:
    """What the user calls the controls, at these points."""
    if not equation.about.operator.mapped:
        return controls
    return list(map(as_real, equation.evaluate("control_values", points, controls)))


def require_intervals_ordered(grid: Grid) -> None:
    """Of those whose ends hold a coordinate."""
    for equation in (own for own in grid.equation.phases().values() if own.about.operator.mapped):
        points, sets = grid.points(np.flatnonzero(grid.inside)), control_sets(equation)
        ends = (control_values(equation, points, [values[k] for values in sets]) for k in (0, -1))
        for (name, _, is_interval), lo, hi in zip(
            equation.about.operator.controls, *ends, strict=True
        ):
            if is_interval and (bad := ~(lo <= hi + 0 * points[0])).any():
                raise ProblemError(
                    f"The interval of {name} is empty, or has no real end, at "
                    f"{equation.place(points, int(bad.argmax()))}. Correct its ends.",
                    "F",
                )


def arrangement(
    equation: Equation, samples: int
) -> tuple[list[Array], list[int], dict[str, Array]]:
    """The members' controls, the lengths of their rows, and their labels."""
    operator, sets = equation.about.operator, _sampled_sets(equation, samples)
    if not (controls := _combinations(sets)):
        return [], list(operator.rows), {name: np.array(v, float) for name, v in operator.labels}
    sizes = zip(operator.controls, sets, strict=True)
    length = math.prod(values.size for (_, role, _), values in sizes if role == "inf")
    labels = {name: c[:, 0] for (name, *_), c in zip(operator.controls, controls, strict=True)}
    return controls, [length] * (controls[0].size // length), labels


def sample_members(equation: Equation, points: Points, samples: int) -> Members:
    """The family at flat arrays of points, with `samples` values of each interval."""
    about, (controls, row_lengths, labels) = equation.about, arrangement(equation, samples)
    columns = entries(coefficients(equation, "members", points, controls))
    upper = term_count(equation.dimension)
    lower_order = dict(zip(about.operator.lower_order, columns[upper:], strict=True))

    def drift(axis: int, where: Points) -> Array:
        place = upper + about.operator.lower_order.index(f"drift_{axis}")
        return entries(equation.evaluate("members", where, controls))[place]

    poles = take_out_poles(equation, points, lower_order, drift)
    matrices = symmetric(columns[:upper])
    return Members(matrices, lower_order, row_lengths, labels, about.operator.member_names, poles)


def symmetric(upper: list[Array]) -> Array:
    """Matrices [..., row, column] from their upper entries, row by row."""
    dimension = math.isqrt(2 * len(upper))
    matrices = np.empty((*np.broadcast_shapes(*map(np.shape, upper)), dimension, dimension))
    places = itertools.combinations_with_replacement(range(dimension), 2)
    for (i, j), entry in zip(places, upper, strict=True):
        matrices[..., i, j] = matrices[..., j, i] = entry
    return matrices


def _stack(column: tuple[Any, ...]) -> Array:
    if not any(map(np.ndim, column)):
        return as_real(column)[:, None]
    return np.stack(np.broadcast_arrays(*(np.atleast_1d(as_real(entry)) for entry in column)))
