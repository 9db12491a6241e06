"""The sizes that solvers measure against, guessed from the data. None of them communicates."""

import math
from typing import NamedTuple

import numpy as np

from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.traits import Traits

_ROUNDING = float(np.finfo(float).eps)
_VAGUE = 1e-3  # of the grid's own error, which is about h² times u's size
_RUNAWAY = 100  # times u's expected size, which is good to a factor of ten or so


class Extent(NamedTuple):
    """What errors and residuals at an iterate are measured against."""

    magnitude: float
    size: float  # the same, but for any offset in u
    stiffness: float  # the residual that a unit error can cause
    vagueness: float  # an error far under the grid's own, where σ may leave u barely fixed
    most_residual: float  # that is small beside the data, if u has outgrown them
    steepness: float  # what a plateau's rows have beyond the stiffness

    @property
    def error_roundoff(self) -> float:
        """An error that floating point cannot tell from none."""
        return 64 * _ROUNDING * self.magnitude

    @property
    def residual_roundoff(self) -> float:
        """The residual that merely storing u can leave."""
        return 4 * _ROUNDING * self.magnitude * (self.stiffness + self.steepness)

    @property
    def exact_residual(self) -> float:
        """One that shows u to be the solution, as far as floating point can hold that."""
        return min(self.residual_roundoff, self.most_residual)


class Scales:
    """Of one discrete problem."""

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete, self._traits = discrete, Traits(discrete)
        self._level = max(map(abs, discrete.terms.held_range))

    @property
    def relaxation_time(self) -> float:
        """The error that a unit residual causes, by a barrier across the thinnest side."""
        grid, survey = self._discrete.grid, self._discrete.table.survey
        by_slope = self._discrete.terms.sizes.rate * grid.h * grid.radius  # H may be all there is
        length = grid.domain.sides.max() if self._discrete.space.faces else grid.radius
        return length**2 / (2 * (survey.lam + by_slope * survey.is_singular))

    @property
    def load(self) -> float:
        """The size of the terms that hold no u."""
        discrete = self._discrete
        return discrete.source.largest + discrete.table.cost + discrete.terms.sizes.rest

    @property
    def expected_size(self) -> float:
        """Of u, very roughly."""
        discrete = self._discrete
        if discrete.equation.about.is_undivided:
            return self._level + discrete.terms.sizes.slope * discrete.grid.radius
        lasting = max(self.relaxation_time, 1 / (discrete.table.discount or math.inf))
        return self._level + self.load * lasting

    @property
    def plateau(self) -> tuple[float, float]:
        """The most that discount and cost pull at a plateau, and a slope that rounding can tell."""
        if not self._traits.may_have_plateau:
            return 0.0, 0.0
        table, level = self._discrete.table, self._level
        return table.discount * level + table.cost, 1e-12 * level / self._discrete.grid.h

    def extent(self, magnitude: float, oscillation: float, stiffness: float) -> Extent:
        """At an iterate of these sizes."""
        discrete, most, steepness = self._discrete, math.inf, 0.0
        least = discrete.terms.sizes.knot_spacing
        magnitude, size = max(magnitude, least), max(min(magnitude, oscillation), least)
        vagueness = _VAGUE * size * discrete.grid.fineness**2 * discrete.table.form.has_factor
        # Beside a u that has run away, any residual looks like rounding.
        if self._traits.has_load and magnitude > _RUNAWAY * (self.expected_size or math.inf):
            most = 1e-2 * self.load + 1e-8 * stiffness * self._level
        if self._traits.holds_plateau and discrete.source.largest and self.plateau[0]:
            (pull, least_slope), theta = self.plateau, max(discrete.exponent.extremes[1], 0.1)
            slope = max((discrete.source.largest / pull) ** (1 / theta), least_slope, 1e-100)
            steepness = theta * pull / (slope * discrete.grid.h)
        return Extent(magnitude, size, stiffness, vagueness, most, steepness)
