"""The error of `at` between the nodes, which is far above that at them where u has a kink."""

from typing import NamedTuple

import numpy as np

from codegen.runtime.arrays import along
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.result.record import Record

# With a kink in the middle of a cell, a cubic is off by this share of the fourth differences at
# the cell's ends. For a jump the share is 1/6 to 1/3, and for a smooth u it is 3/128.
_SHARE = 3 / 8


class Kink(NamedTuple):
    """Where interpolation is worst."""

    error: float
    place: str


def error_between_nodes(problem: Discretisation, solution: Record) -> Kink:
    """From fourth differences along the axes, which beside the boundary are one-sided."""
    part, errors = problem.grid.part, np.zeros(solution.u.shape)
    values, own = part.around(solution.attained(), 3)
    unknown = part.around(problem.unknown, 3)[0]
    for axis in (axis for axis, count in enumerate(values.shape) if count > 4):
        fourth = np.abs(np.diff(values, 4, axis))
        padding = [(2, 3) if k == axis else (0, 0) for k in range(values.ndim)]
        fourth = np.pad(fourth, padding, constant_values=np.nan)
        # For the cell after each node. One beside the boundary has only the nearest to go by.
        cells = np.fmin(fourth[along(axis, slice(-1))], fourth[along(axis, slice(1, None))])
        errors = np.fmax(errors, np.where(unknown, cells, 0)[own])
    error, index = part.peak(errors)
    return Kink(_SHARE * error, problem.grid.place(index))
