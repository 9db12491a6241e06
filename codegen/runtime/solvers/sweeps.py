"""Fast sweeping from a supersolution, for a monotone scheme with too little diffusion for Newton.

Newton's matrix is singular under a policy that never reaches the boundary. But Gauss-Seidel sweeps
from a supersolution fall monotonically to the greatest solution below it, and for a sup of linear
members, so does policy iteration. For an inf, everything is upside down. Only this method can tell
that u is infinite somewhere.
"""

import ctypes
import math

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.native import address, declarations
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import Newton

_HEADROOM = 1e3  # of the start over u's expected size. If u needs more, it gets as much again,
_RAISES = 3  # this many times.
_ATTEMPTS = 10  # with Newton, after twice as many sweeps each time
_NEWTON_STEPS = 8  # if the policy is nearly right these suffice, and if not, sweeps are cheaper
_PIT = 0.3  # of the load: a residual that shows a node to be nearly flat
_FILLINGS = 4  # rounds, since a pit is a cell or two wide
_LEAK = 1e-9  # a discount for each row, under which every policy has a finite cost


class Sweeps:
    """Gauss-Seidel in every order of the axes. Each rank sweeps its block."""

    def __init__(self, system: System, side: int, ignored: float = 0.0) -> None:
        """u may only fall if the `side` is 1, and only rise if it is -1.

        A residual as small as `ignored` moves no node.
        """
        self._system, self._side, layout = system, side, system.space
        self._is_due, self._out = layout.zeros(bool), layout.zeros()
        self._in_patch = np.full(layout.size, -1, np.intc)
        if system.cut:
            self._in_patch[system.cut.places] = np.arange(system.cut.places.size)
        self._orders = [k ^ k >> 1 for k in range(2 ** len(layout.shape))]  # one turn at a time
        size, extent = system.scales.expected_size or 1.0, system.extent(system.discrete.iterate())
        missing = 3 - len(layout.shape)
        self._job = declarations.Relaxation(
            system.address,
            *map(address, (self._in_patch, system.space.mask, self._is_due, self._out)),
            layout.start,
            layout.size,
            (*[1] * missing, *layout.shape),
            (*[0] * missing, *layout.strides.tolist()),
            side,
            extent.stiffness,
            size,
            1e-14 * size * extent.stiffness + 1e-15 * extent.magnitude * extent.steepness,
            ignored,
        )

    def round(self, u: Array) -> float:
        """Sweep once in each order. Returns the longest move."""
        system, sweep = self._system, native.library().functions.gauss_seidel
        system.residual(u, self._out)
        np.greater(self._side * self._out, self._job.rounding + self._job.ignored, out=self._is_due)
        self._is_due[system.cut.places if system.cut and self._job.ignored else []] = True
        if not system.discrete.grid.anywhere(self._is_due):
            return 0.0
        moves = [sweep(ctypes.addressof(self._job), address(u), order) for order in self._orders]
        return system.discrete.grid.greatest(moves)

    def flood(self, water: Array, ground: Array, rise: Array) -> None:
        """Drain each node that has a `rise` to that much above its lowest neighbour, or dry."""
        system, flood = self._system, native.library().functions.flood
        job = ctypes.addressof(self._job), *map(address, (water, ground, rise))
        while system.discrete.grid.anywhere(sum(flood(*job, order) for order in self._orders)):
            pass


def fill_pits(system: System, u: Array) -> None:
    """Raise the few nodes that interpolation has left too low, or the reverse under an inf.

    No path leads on from the bottom of such a pit, so Newton's matrix would be singular.
    """
    if load := system.scales.load:
        sweeps = Sweeps(system, -side_of(system), _PIT * load)
        for _ in range(_FILLINGS):
            if not sweeps.round(u):
                return


def solve_by_sweeps(newton: Newton, u: Array, goal: Goal) -> bool:
    """In place, whatever u was. Raises `Stopped` where it is not finite."""
    system, discrete = newton.system, newton.system.discrete
    side, size = side_of(system), system.scales.expected_size or 1.0
    sweeps, (trial, out) = Sweeps(system, side), system.space.stack(2)
    is_convex = system.traits.is_convex
    cap = discrete.terms.held_range[side > 0]
    heights = [cap + side * size * _HEADROOM**k for k in range(1, 2 + _RAISES)]
    u[...] = discrete.iterate(np.array(cap))
    if _is_held(system, u, side, out, cap):
        u[...] = discrete.iterate(np.array(cap := heights.pop(0)))
    for attempt in range(_ATTEMPTS):
        for _ in range(1 << attempt):
            is_steady = sweeps.round(u) <= 1e-12 * max(size, abs(cap))
            newton.log.record("sweeps", residual := newton.measure(u).largest, newton.log.allow())
            if is_steady:
                break
        if residual <= (goal.tol or system.extent(u).exact_residual):
            return True
        is_at_cap = _is_held(system, u, side, out, cap)
        if is_steady and is_at_cap:
            if not heights:
                place = discrete.grid.place(_most_held(system, u, side, out)[1])
                raise Stopped(
                    f"u has no finite value at {place}: no policy is sure to lead from there to a "
                    "value on the boundary. Give the walls a value, or add a discount"
                )
            u[...] = discrete.iterate(np.array(cap := heights.pop(0)))
            continue
        # A node at the cap has not been reached. Only diffusion may be too slow for sweeps to.
        if is_at_cap and not (is_convex and discrete.table.weight):
            continue
        if is_convex and not is_steady:
            _iterate_policies(newton, u, goal)
        trial[...] = u
        if newton.run(trial, goal, _NEWTON_STEPS):
            u[...] = trial
            return True
    return False


def _iterate_policies(newton: Newton, u: Array, goal: Goal) -> None:
    """Howard's policy iteration, which rescues a diffusion that is too slow for sweeps.

    Its solves are accurate, since errors would otherwise choose the policy.
    """
    for _ in range(2 * _NEWTON_STEPS):
        length = newton.step_regardless(u, 1.0, reduction=1e-6, leak=_LEAK)
        if not length > goal.error_allowed(newton.system.extent(u)):
            return


def _is_held(system: System, u: Array, side: int, out: Array, cap: float) -> bool:
    """Whether some node is still at the cap, and would go beyond it."""
    system.residual(u, out)
    is_pushed = side * out < -system.extent(u).exact_residual
    return system.discrete.grid.anywhere(is_pushed & (u == cap))


def _most_held(system: System, u: Array, side: int, out: Array) -> tuple[float, tuple[int, ...]]:
    """By how much, and where, u is furthest from being on that side of a solution."""
    system.residual(u, out)
    return system.discrete.grid.peak(np.nan_to_num(-side * system.space.view(out), nan=math.inf))


def side_of(system: System) -> int:
    """1 for a sup, and -1 for an inf. Otherwise u starts where its source pushes it."""
    discrete, (has_sup, has_inf) = system.discrete, system.discrete.table.choices
    if has_sup != has_inf and not discrete.table.form.has_slope:
        return 1 if has_sup else -1
    system.residual(discrete.iterate(), out := system.space.zeros())
    above, below = (discrete.grid.total(system.space.mask & side) for side in (out > 0, out < 0))
    return 1 if above <= below else -1
