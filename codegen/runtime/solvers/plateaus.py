"""Newton's method where a discount or a cost holds u on a plateau.

Where f > 0 and θ > 0, u has no local minimum: from every node it falls towards the boundary, at
least at the slope whose source balances that pull. Newton's rows feel this only where the slope is
already so small, and elsewhere leap into a basin. So each step is followed by flooding the basins.
"""

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.sweeps import Sweeps

_STEPS = 40  # ten times as many as is usual
_GENTLER = 4  # than the plateau, so that flooding leaves the solution itself alone


def fill_plateaus(newton: Newton, u: Array) -> None:
    """Whole steps. Sweeps between them solve on the plateau, whose equation is an eikonal one."""
    system, discrete = newton.system, newton.system.discrete
    sides = (-1, 1) if sum(discrete.source.range) > 0 else (1, -1)
    floods = [_Flood(system, side) for side in sides]
    for _ in range(_STEPS):
        for flood in floods:
            flood.fill(u)
        for flood in floods:
            flood.sweeps.round(u)
        length = newton.step_regardless(u, 1.0, reduction=1e-3)
        if not length > Goal().error_allowed(system.extent(u)):
            return


class _Flood:
    """Fills the basins where f > 0 or, if the `side` is -1, cuts off the hills where f < 0."""

    def __init__(self, system: System, side: int) -> None:
        discrete, layout, grid = system.discrete, system.space, system.discrete.grid
        self._system, self._side = system, side
        self.sweeps = Sweeps(system, side)
        theta = system.inputs.theta.squeeze()
        load, (pull, least) = side * discrete.source.values, system.scales.plateau
        with np.errstate(all="ignore"):
            at_a_peak = (load / (discrete.terms.diagonal * grid.h)) ** (1 / (1 + theta))
            slope = np.sqrt(np.minimum((load / pull) ** (1 / theta), at_a_peak) ** 2 - discrete.eps)
            is_held = system.space.mask & (load > 0) & (theta > 0) & (slope > least)
        self._rise = np.where(is_held, slope * grid.spacings.min() / _GENTLER, 0.0)
        self._outlets = np.full(layout.size, np.inf)  # the level at which a cut arm drains its node
        if (arms := discrete.space.arms) and arms.ends.size:
            places = layout.locate(arms.nodes[np.nonzero(arms.is_cut)[2]])
            rises = arms.fraction[arms.is_cut] * self._rise[places]
            np.minimum.at(self._outlets, places, side * discrete.boundary.g_at_cuts + rises)
        self._is_ground = system.space.mask & ~is_held
        self._is_ground[discrete.boundary.places] = True

    def fill(self, u: Array) -> None:
        ground, water = self._system.space.stack(2)
        ground[...] = self._side * u
        water[...] = np.where(self._is_ground, ground, np.maximum(self._outlets, ground))
        self.sweeps.flood(water, ground, self._rise)
        np.copyto(u, self._side * water, where=(self._rise > 0) & np.isfinite(water))
