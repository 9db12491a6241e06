"""Data that change smoothly, as polynomials in time, so that many steps need no Python."""

import contextlib
import ctypes
import math
import re
from collections.abc import Callable, Set
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from codegen.errors import ProblemError
from codegen.runtime.discrete.system import System
from codegen.runtime.evolution.plan import Plan
from codegen.runtime.native import address, declarations

_POINTS = chebyshev.chebpts2(declarations.TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, declarations.TERMS - 1))
_TOLERANCE = 1e-10  # of the last two terms, beside the datum's size
_MOST_NODES = 20_000  # on a larger grid the solver costs more than Python, and memory counts
_FEWEST_STEPS = 2 * declarations.TERMS  # that pay for a window
_STEPS_BETWEEN_TRIES = 8  # since a try costs as much as several steps


class Windows:
    """Gives a job one window after another, over a stretch that starts at the time `origin`."""

    def __init__(self, job: Any, plan: Plan, changing: Set[str], origin: float) -> None:
        self._job, self._plan, self._origin = job, plan, origin
        self._length, self._next_try = math.inf, job.steps
        others = changing - {"f", "g", "exact", "boundary"}
        self._is_matrix_steady = all(re.fullmatch(r"part_\d+", name) for name in others)

    def cover(self, system: System, move: Callable[[float], None]) -> bool:
        """Whether compiled code has the data of the next step. If that pays, it is given them.

        `move` gives the system the data of a time on the job's clock.
        """
        job, schedule = self._job, self._plan.schedule
        if job.window and min(job.now + job.dt[0], job.end) <= self.window.fields.stop:
            return True
        job.window, now, left = None, self._origin + job.now, job.end - job.now
        is_suited = self._is_matrix_steady and system.space.part.size <= _MOST_NODES
        if not is_suited or job.steps < self._next_try:
            return False
        self._next_try = job.steps + _STEPS_BETWEEN_TRIES
        # Its samples are at most a tenth of its length apart, and so hide nothing either.
        length = schedule.longest(now, min(self._length, left), 10)
        if length < _FEWEST_STEPS * job.dt[0] or schedule.is_leaping(now, length):
            return False
        self._length, stop = length / 2, job.end if length == left else job.now + length
        with contextlib.suppress(ProblemError):  # the steps will come to that in their time
            self.window: Window = Window(system, move, job.now, stop)
            if self.window.is_accurate:
                job.window, job.shortest = ctypes.addressof(self.window.fields), 0.0
                job.widest = length / 10 * self._plan.share
                self._length, self._next_try = 1.25 * length, job.steps
        return bool(job.window)


class Window:
    """Chebyshev series for f and the boundary's data, from `start` to `stop` on the job's clock."""

    def __init__(
        self, system: System, move: Callable[[float], None], start: float, stop: float
    ) -> None:
        samples, cut = [], system.cut
        arrays = [
            system.discrete.source.values,
            *([cut.inputs["f"][0], cut.ends.ravel()] if cut else []),
        ]
        for point in _POINTS.tolist():
            move(start + (stop - start) * (1 + point) / 2)
            samples.append([system.discrete.boundary.g, *(array.copy() for array in arrays)])
        values = [
            np.nan_to_num(column, posinf=0, neginf=0) for column in zip(*samples, strict=True)
        ]
        series = [_FIT @ table for table in values]
        is_rough = (
            np.abs(terms[-2:]).max(initial=0) > _TOLERANCE * np.abs(terms).max(initial=0)
            for terms in series
        )
        self.is_accurate = not system.discrete.grid.anywhere(any(is_rough))

        # Every node of the boundary is written, since the states take turns.
        varying = [np.flatnonzero(np.ptp(table, axis=0)) for table in values[1:]]
        terms = np.hstack([series[0], *(s[:, v] for s, v in zip(series[1:], varying, strict=True))])
        targets = [address(a) + a.itemsize * v for a, v in zip(arrays, varying, strict=True)]
        places = system.discrete.boundary.places
        self._alive = (
            np.ascontiguousarray(terms),
            np.zeros(terms.shape[1]),
            places,
            np.hstack(targets),
        )
        self.fields = declarations.Window(
            start, stop, terms.shape[1], places.size, *map(address, self._alive)
        )
