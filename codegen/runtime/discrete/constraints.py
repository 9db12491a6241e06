"""State constraints. Along an arm that leaves, u rises so steeply that no control will take it.

Under a sup that is a rise, and under an inf a fall. If some control stays inside, G_h does not
depend on how steep it is, and the constraint is then kept exactly.
"""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System

_STEEPNESS = 1e6  # times u's expected slope
_NOTICEABLE = 1e-5  # of the equation's terms, which is far above what rounding makes of that


def constrained(system: System) -> System:
    """With the barrier, if it needs one, on whichever side leaves the fewest nodes trapped."""
    if system.discrete.equation.about.geometry.constraints:
        u, grid = system.discrete.iterate(), system.discrete.grid
        rise = _STEEPNESS * _size(system) * grid.fineness
        counts = [grid.total(_is_trapped(system, u, side * rise)) for side in (1, -1)]
        system.bar(rise if counts[0] <= counts[1] else -rise)
    return system


def trap(system: System, u: Array) -> str | None:
    """A place at which every control leaves, if there is one."""
    if not system.barrier:
        return None
    grid = system.discrete.grid
    is_trapped, index = grid.peak(_is_trapped(system, u, system.barrier))
    if not is_trapped:
        return None
    return (
        f"no control can keep the state inside at {grid.place(index)}, as StateConstraint asks: "
        "each one diffuses or drifts out there, along some axis. Widen the controls or the domain, "
        "give a value for u there, or reflect the state with Neumann(0)"
    )


def _size(system: System) -> float:
    size = system.scales.expected_size
    return size if 0 < size < math.inf else 1.0


def _is_trapped(system: System, u: Array, barrier: float) -> Array:
    """On the grid. It leaves the system with that barrier."""
    steeper, plain = system.space.stack(2)
    for factor, out in ((2, steeper), (1, plain)):
        system.bar(factor * barrier)
        system.residual(u, out)
    terms = abs(barrier) / _STEEPNESS * system.extent(u).stiffness * system.row_factors()
    with np.errstate(invalid="ignore"):
        is_felt = ~(np.abs(steeper - plain) <= _NOTICEABLE * terms) & np.isfinite(plain)
    return system.space.view(is_felt & system.space.mask)
