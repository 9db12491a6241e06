"""The range that comparison allows a run with time. BDF2 is not monotone, and may leave it."""

import math

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation


class AllowedRange:
    """Between constants that no datum so far could push u across. `excess` is how far it went."""

    def __init__(self, discrete: Discretisation, start: Array) -> None:
        equation, self.excess = discrete.equation, 0.0
        self._low, self._high = discrete.grid.range(start[discrete.space.unknown])
        self._last: Discretisation | None = None
        if equation.about.named("slope", "value") or equation.about.operator.is_quasilinear:
            self.abandon()

    def abandon(self) -> None:
        """Allow anything from now on."""
        self._low, self._high = -math.inf, math.inf

    def admit(self, discrete: Discretisation, values: Array | None = None) -> None:
        """Widen it for the data of one time, and for any `values` that an obstacle gave u."""
        if (self._low, self._high) == (-math.inf, math.inf):
            return
        grid, bounds = discrete.grid, [self._low, self._high]
        if values is not None:
            bounds += filter(math.isfinite, grid.range(values))
        if discrete is not self._last:
            self._last, (least, greatest) = discrete, discrete.source.range
            is_free = discrete.table.cost or discrete.boundary.has_flux()
            bounds += [-math.inf] * bool(is_free or least < 0)
            bounds += [math.inf] * bool(is_free or greatest > 0)
            bounds += [0.0] * bool(discrete.table.discount)
            bounds += filter(math.isfinite, discrete.boundary.range())
            for name in discrete.terms.obstacles:
                low, high = grid.range(discrete.terms.values[name])
                bounds.append(max(high, self._low) if name == "lower" else min(low, self._high))
        self._low, self._high = min(bounds), max(bounds)

    def judge(self, discrete: Discretisation, values: Array) -> None:
        """Note how far a frame is outside."""
        low, high = discrete.grid.range(values[discrete.space.unknown])
        self.excess = max(self.excess, self._low - low, high - self._high)
