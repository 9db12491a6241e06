"""The default solver: Newton on each of a sequence of grids, started from the one before."""

import contextlib
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import Bind, System
from codegen.runtime.discrete.traits import Traits
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.grid.resample import resample, within_reach
from codegen.runtime.grid.transfer import nearest, transfer
from codegen.runtime.schemes import DEFAULT
from codegen.runtime.solvers.certify import algebraic_bound
from codegen.runtime.solvers.fixed_point import solve_coupled
from codegen.runtime.solvers.globalise import narrow_the_phases, solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Progress, Step, Stopped
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.regularisation import regularise
from codegen.runtime.solvers.sweeps import fill_pits

_COARSEST_CELLS = 12  # a grid with no more than this many a side starts from a constant
_SWEPT = 5000  # unknowns, up to which fast sweeping costs less than setting up coarser grids
_COARSE_STEPS = 1500  # room for every remedy, on a grid where steps are cheap
_STEPS_FROM_OTHER_STARTS = 12  # twice what it takes from a coarser grid, which is then used
_STEPS_UNGUIDED = 25  # about what the monotone guide costs


class GridFunction(NamedTuple):
    """A flat iterate, with the discretisation that it belongs to."""

    discrete: Discretisation
    u: Array


@dataclass
class Nested:
    """`bind` gives a discretisation its kernels. The steps on every grid join the `history`."""

    bind: Bind
    history: list[Step] = field(default_factory=list)
    progress: Progress | None = None
    known: GridFunction | None = None  # an earlier answer, at which the descent stops
    below: dict[Discretisation, GridFunction] = field(default_factory=dict)  # answers, once starts
    polished: dict[Discretisation, float] = field(default_factory=dict)  # and to what accuracy
    cycles: int = 0  # of multigrid, on the last grid solved
    upwind_order = 0.9  # for the error estimate
    can_refine = True

    def new_log(self, h: float, limit: int | None) -> Log:
        """Start a grid's part of the history."""
        return Log(h, limit, self.history, self.progress)

    def solve(self, system: System, u: Array, goal: Goal, log: Log, is_start_given: bool) -> None:
        """Solve in place, or raise `Stopped`. A given start is the first v of the outer loop."""
        is_from_coarser = not is_start_given
        is_constant = is_from_coarser and not self._start_from_coarser(system.discrete, u, None)
        newton = Newton(system, log)
        if system.cut and system.traits.is_quasilinear:
            system.cut.straighten(system.space.wrap(u))
        if is_from_coarser and not is_constant and system.traits.suits_sweeps:
            fill_pits(system, u)

        def inner(u: Array, goal: Goal, v: Array | None) -> None:
            nonlocal is_from_coarser
            if not (is_from_coarser or system.traits.is_ambiguous):
                if newton.run(u, goal, _STEPS_FROM_OTHER_STARTS):
                    return
                # With θ frozen the start only decides the cost, so a better one may be used.
                self._start_from_coarser(system.discrete, u, v)
            is_from_coarser = False
            if system.discrete.scheme.monotone_when == "never" and v is None:
                if newton.run(u, goal, _STEPS_UNGUIDED):
                    return
                self._start_from_monotone(system.discrete, u)
            solve_frozen(newton, u, goal)

        # With an ε, θ may almost jump, and which solution is found depends on the frozen rounds.
        discrete = system.discrete
        can_couple = discrete.exponent.follows_solution and not discrete.scheme.has_eps

        def shortcut(u: Array, goal: Goal) -> bool:
            has_phases = bool(discrete.equation.about.operator.phases)
            return newton.run_coupled(u, goal) or (
                has_phases and narrow_the_phases(newton, u, goal)
            )

        try:
            if not (
                can_couple and is_from_coarser and not is_constant and newton.run_coupled(u, goal)
            ):
                solve_coupled(system, u, goal, inner, shortcut if can_couple else None)
        finally:
            self.cycles = newton.linear.cycles

    def coarser_answer(self, answer: GridFunction) -> GridFunction:
        """The next coarser grid, with the start that it gave or else with this answer's values."""
        if answer.discrete not in self.below:
            coarse = coarser(answer.discrete)
            self.below[answer.discrete] = GridFunction(
                coarse, interpolated(answer.discrete, answer.u, coarse)
            )
        return self.below[answer.discrete]

    def polish(self, answer: GridFunction, goal: Goal) -> None:
        """Solve in place from the answer's iterate, off the record. May raise `Stopped`."""
        if self.polished.get(answer.discrete, math.inf) <= goal.accuracy:
            return
        quiet = replace(self, history=[], known=None, below={})
        log = quiet.new_log(answer.discrete.grid.h, _COARSE_STEPS)
        if answer.discrete.find_whether_trivial():
            answer.u[...] = 0
        quiet.solve(self.bind(answer.discrete), answer.u, goal, log, is_start_given=True)
        self.polished[answer.discrete] = goal.accuracy

    def bound(self, system: System, u: Array, residual: float) -> float | None:
        """On u's distance from the discrete solution, if the scheme allows one."""
        return algebraic_bound(system, u, residual) if system.traits.is_monotone else None

    def eigenvalue(self, discrete: Discretisation) -> float | None:
        """The one that was found with u on that grid, if the problem has one."""
        return None

    def error_in_time(self) -> float:
        """A stationary problem has none."""
        return 0.0

    def _start_from_monotone(self, discrete: Discretisation, u: Array) -> None:
        """The monotone scheme finds a cusp to within a few cells, which rescues fine grids."""
        guide = monotone_twin(discrete, self.bind)
        quiet = Nested(self.bind)
        start, log = guide.iterate(), quiet.new_log(guide.grid.h, _COARSE_STEPS)
        with contextlib.suppress(Stopped):
            quiet.solve(self.bind(guide), start, _as_a_start(guide), log, False)
            u[...] = discrete.iterate(guide.space.view(start))

    def _start_from_coarser(self, discrete: Discretisation, u: Array, v: Array | None) -> bool:
        """Replace u by the next coarser grid's answer, if there is one, with θ frozen at any v."""
        if self.known and self.known.discrete.grid.h <= 2.5 * discrete.grid.h:
            u[...] = interpolated(*self.known, discrete)
            return True
        is_swept = Traits(discrete).suits_sweeps and discrete.space.count <= _SWEPT
        if discrete.find_whether_trivial() or is_swept or discrete.grid.cells <= _COARSEST_CELLS:
            return False
        try:
            coarse = coarser(discrete)
        except ProblemError:  # too coarse for the domain, or a node on a singularity
            return False
        system, log = self.bind(coarse), self.new_log(coarse.grid.h, _COARSE_STEPS)
        start = coarse.iterate()
        with contextlib.suppress(Stopped, ProblemError):  # even unfinished, it is a fair start
            if v is None:
                self.solve(system, start, _as_a_start(coarse), log, False)
                self.below[discrete] = GridFunction(coarse, start)
            else:
                frozen = interpolated(discrete, v, coarse)
                self._start_from_coarser(coarse, start, frozen)
                system.inputs.freeze(frozen)
                solve_frozen(Newton(system, log), start, _as_a_start(coarse))
        if self.below.get(discrete) is None and v is None and log.best is not None:
            start[...] = log.best  # the last iterate of a failed solve may be wild
        del system
        u[...] = interpolated(coarse, start, discrete)
        return True


def _as_a_start(discrete: Discretisation) -> Goal:
    """Within the grid's own error. Newton moves a misplaced extremum only a cell a step."""
    return Goal(accuracy=0.2 / discrete.grid.cells)


def monotone_twin(discrete: Discretisation, bind: Bind) -> Discretisation:
    """The same problem on the same grid, under the monotone scheme with its default ε."""
    twin = discrete.resampled(DEFAULT, discrete.samples)
    regularise(twin, None, bind)
    return twin


def interpolated(source: Discretisation, u: Array, target: Discretisation) -> Array:
    """An iterate of one discretisation as an iterate of another."""
    return target.iterate(transfer(resample, source.to_interpolate(u), source.grid, target.grid))


def coarser(discrete: Discretisation) -> Discretisation:
    """The same problem with about twice the spacing. Raises if that makes no sense."""
    grid = discrete.grid
    cells = grid.domain.sides[0] / grid.h
    ratio = float(cells / math.ceil(cells / 2 - 1e-7))
    if ratio < 1.4 or ratio * grid.fineness >= 2:
        raise ProblemError("there is no coarser grid to compare with; use a smaller h")
    return rescaled(discrete, ratio)


def rescaled(discrete: Discretisation, ratio: float) -> Discretisation:
    """With that many times the spacing, of the nodes and of the samples.

    ε changes as its default does, which makes a sequence of grids a continuation as well.
    """
    grid, growth = discrete.grid.rescaled(ratio), ratio**discrete.scheme.order
    samples = discrete.samples
    if samples:
        samples = max(min(samples, 5), samples // 2 + 1) if ratio > 1 else 2 * samples - 1
    arrays = {
        name: _restricted(values, discrete.grid, grid) for name, values in discrete.arrays.items()
    }
    other = Discretisation(grid, discrete.scheme, None, samples, arrays, discrete.source)
    other.set_eps(discrete.eps * growth, discrete.phase_width and discrete.phase_width * growth)
    return other


def _restricted(values: Array, fine: Grid, coarse: Grid) -> Array:
    """An array's values at the coarser nodes: interpolated, or else the nearest."""
    if not values.ndim:
        return values
    smooth = transfer(within_reach, values, fine, coarse)
    return np.where(np.isfinite(smooth), smooth, nearest(values, fine, coarse))
