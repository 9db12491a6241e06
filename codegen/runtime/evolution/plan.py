"""How a run through time chooses the lengths of its steps."""

import math
from typing import NamedTuple

from codegen.runtime.evolution.schedule import Schedule

# A step's mean error may be this share of u's range, times (h / radius)^(order + 1). The error
# in time is then about that in space, for a solution with one or two humps.
_TOLERANCE = {1: 0.1, 2: 0.2}
_UPWIND = 0.4  # over h / radius: the factor on that where the error in space is of first order
_THROUGH_A_PULSE = 4  # fixed steps for each that would barely show it, as no error shortens them


class Plan(NamedTuple):
    """The steps are as accurate as a grid of that `fineness`, unless they have a fixed `dt`."""

    schedule: Schedule
    order: int
    fineness: float  # or infinity, for steps that only show the data
    dt: float | None = None
    share: float = 1.0  # of every step's length, which the estimate halves
    extremes: tuple[float, ...] = ()  # values that u will take, which give errors their scale
    is_upwind: bool = False  # whether the error in space is of first order, for want of diffusion

    @property
    def is_rough(self) -> bool:
        """Whether no error shortens its steps."""
        return self.fineness == math.inf

    @property
    def tolerance(self) -> float:
        """Of a step's mean error, beside u's range."""
        slack = max(1, _UPWIND / self.fineness) if self.is_upwind and self.order == 2 else 1
        usual = _TOLERANCE[self.order] * (self.share * self.fineness) ** (self.order + 1)
        return min(slack * usual, 1e30)

    @property
    def solver_tolerance(self) -> float:
        """Comparison holds for Euler's steps only as far as they are solved."""
        if self.order == 1 and not self.is_rough:
            return 1e-11
        is_loose = self.is_upwind and self.order == 2 and not self.dt
        return min(self.tolerance, 2e-4) if is_loose else min(self.tolerance, 1e-5) / 10

    @property
    def growth(self) -> float:
        """Of steps that the data have cut. Unless the share halved it, no estimate would see it."""
        return 1 + 0.2 * self.share

    def longest(self, span: float) -> float:
        """The longest step of a run of that length."""
        return span * self.share * min(2 * self.fineness, 0.25)

    def fixed(self, stretch: float) -> float:
        """The fixed step that divides a stretch of that length, or 0 if there is none."""
        if not self.dt:
            return 0.0
        return self.share * stretch / max(1, math.ceil(stretch / self.dt - 1e-9))

    def for_the_data(self, now: float, usual: float) -> float:
        """The `usual` step, or as much of it as hides nothing."""
        share = self.share
        if self.dt and self.schedule.longest(now, usual / share) < usual / share:
            share /= _THROUGH_A_PULSE
        return self.schedule.longest(now, usual, share)
