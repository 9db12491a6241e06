"""Data that change smoothly, as polynomials in time, so that many steps need no Python."""

from collections.abc import Callable, Set

import numpy as np
from numpy.polynomial import chebyshev

from codegen.runtime.discrete.system import System
from codegen.runtime.native import address, structures

_POINTS = chebyshev.chebpts2(structures.TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, structures.TERMS - 1))
_TOLERANCE = 1e-10  # of the last two terms, beside the datum's size
_MOST_NODES = 20_000  # on a larger grid the solver costs more than Python, and memory counts
FEWEST_STEPS = 2 * structures.TERMS  # that pay for a window


def may_have_windows(system: System, changing: Set[str]) -> bool:
    """Whether only the right-hand side and the boundary's values change, and not the matrix."""
    rest = {name for name in changing - {"f", "g", "exact", "boundary"} if not name[-1].isdigit()}
    return not rest and system.problem.grid.part.size <= _MOST_NODES


class Window:
    """Chebyshev series for f and the boundary's data, from `start` to `stop` on the job's clock."""

    def __init__(
        self, system: System, move: Callable[[float], None], start: float, stop: float
    ) -> None:
        """`move` gives the system the data of a time."""
        samples, cut = [], system.cut
        arrays = [system.problem.f, *([cut.columns["f"][0], cut.ends.ravel()] if cut else [])]
        for point in _POINTS.tolist():
            move(start + (stop - start) * (1 + point) / 2)
            samples.append([system.problem.boundary.g, *(array.copy() for array in arrays)])
        values = [
            np.nan_to_num(column, posinf=0, neginf=0) for column in zip(*samples, strict=True)
        ]
        series = [_FIT @ table for table in values]
        is_rough = (
            np.abs(terms[-2:]).max(initial=0) > _TOLERANCE * np.abs(terms).max(initial=0)
            for terms in series
        )
        self.is_accurate = not system.part.any(any(is_rough))

        # Every node of the boundary is written, since the states take turns.
        varying = [np.flatnonzero(np.ptp(table, axis=0)) for table in values[1:]]
        terms = np.hstack([series[0], *(s[:, v] for s, v in zip(series[1:], varying, strict=True))])
        targets = [address(a) + a.itemsize * v for a, v in zip(arrays, varying, strict=True)]
        places = system.problem.boundary.places
        self._alive = (
            np.ascontiguousarray(terms),
            np.zeros(terms.shape[1]),
            places,
            np.hstack(targets),
        )
        self.fields = structures.Window(
            start, stop, terms.shape[1], places.size, *map(address, self._alive)
        )
