"""The record of a solve."""

import math
from collections.abc import Callable
from typing import NamedTuple

from codegen.runtime.arrays import Array


class Step(NamedTuple):
    """One line of a solve's history: max|G_h| after that many iterations on that grid."""

    h: float
    stage: str
    iteration: int
    residual: float


Progress = Callable[[Step], None]


class Stopped(Exception):
    """A solver gave up on a grid, for the reason in the message."""


class Log:
    """Counts the iterations on one grid against a limit, and keeps the best iterate."""

    def __init__(
        self,
        h: float = 0.0,
        limit: int | None = None,
        history: list[Step] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.iterations = 0
        self.best: Array | None = None
        self._least = math.inf
        self._h, self._limit, self._history, self._progress = h, limit, history, progress

    def record(self, stage: str, residual: float, iterations: int = 1) -> None:
        """Note the residual after some more iterations."""
        self.iterations += iterations
        step = Step(self._h, stage, self.iterations, residual)
        if self._history is not None:
            self._history.append(step)
        if self._progress:
            self._progress(step)

    def allow(self, wanted: int = 1) -> int:
        """How many of the wanted iterations are left. Raises `Stopped` if none is."""
        if self._limit is None:
            return wanted
        if self.iterations >= self._limit:
            raise Stopped(f"the limit of {self._limit} iterations was reached; raise max_iter")
        return min(wanted, self._limit - self.iterations)

    def offer(self, u: Array, residual: float) -> None:
        """Keep a copy of u if no iterate offered so far had a smaller residual."""
        if residual < self._least:
            self.best, self._least = u.copy(), residual
