"""The checks of an F whose coefficients follow u and Du, in random states of the expected size.

Nothing holds for every state, so none is a proof. A solve tests its own answer as well.
"""

import numpy as np

from codegen.proofs.barriers import frozen_inputs, sample_places
from codegen.proofs.cfl import check_cfl
from codegen.proofs.check import Check, Status
from codegen.proofs.interpret import State, evaluate, run
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.operators.quasilinear import in_state
from codegen.runtime.operators.survey import eigenvalue_range
from codegen.scheme.differentiate import jacobian
from codegen.scheme.stencil import F, Stencil, h, needed, u

_NODES, _STATES = 40, 200  # each state is at one of those nodes
_FINER = 1e-6  # times the grid's h, where a first-order error is far under that of a wrong term
_CLOSE = 1e-3  # of the terms' size


def check_quasilinear(stencil: Stencil, discrete: Discretisation) -> list[Check]:
    """The six checks. They look at F_h alone, since the other terms are as in any equation."""
    states = _States(stencil, discrete)
    monotonicity = _monotonicity(states, stencil)
    stability = (
        "No bound that is uniform in h was sought. A solve tests whether the comparison principle "
        "holds at its answer."
    )
    return [
        _ellipticity(states),
        _dominance(states, stencil),
        _consistency(states, stencil),
        monotonicity,
        check_cfl(discrete, stencil, monotonicity),
        Check("stability", monotonicity.status, stability),
    ]


class _States:
    """Quadratics around some nodes. Arrays are [member, state], or broadcast to that."""

    def __init__(self, stencil: Stencil, discrete: Discretisation) -> None:
        self._stencil, self._discrete = stencil, discrete
        random, sizes, grid = np.random.default_rng(0), discrete.terms.sizes, discrete.grid
        self._places = random.choice(sample_places(discrete, _NODES), _STATES)
        nodes = np.flatnonzero(discrete.space.mask).searchsorted(self._places)
        self._points, d = [axis[nodes] for axis in discrete.space.points], len(grid.shape)
        self._u = sizes.level + sizes.slope * grid.radius * random.uniform(-0.5, 0.5, _STATES)
        slant = random.normal(size=(d, _STATES))
        self._gradient = slant / np.linalg.norm(slant, axis=0) * random.uniform(0.5, 1, _STATES)
        self._gradient *= sizes.slope
        bend = random.uniform(-0.5, 0.5, (_STATES, d, d)) * sizes.slope / grid.radius
        self._hessians = bend + bend.swapaxes(1, 2)

        controls = [values[:, None] for values in discrete.table.labels.values()]
        A, H = in_state(discrete.equation, self._points, controls, self._u[None], [*self._gradient])
        terms = np.nan_to_num(A) * self._hessians
        self.F, self.size = H - terms.sum(axis=(2, 3)), np.abs(H) + np.abs(terms).sum(axis=(2, 3))
        least, greatest = eigenvalue_range(np.nan_to_num(A))
        self.is_elliptic = np.isfinite(H + A.sum(axis=(2, 3))) & (least >= -1e-9 * greatest)

    def in_stencil(self, finer: float = 1.0) -> State:
        """The inputs and the differences, on a grid with that share of the spacings."""
        grid, inputs = self._discrete.grid, frozen_inputs(self._discrete)
        state = {
            item.symbol: inputs[name][:, self._places if item.per_node else [0]]
            for name, item in self._stencil.inputs.items()
        }
        state[self._stencil.named("least_slope")] *= finer
        for e in self._stencil.directions:
            step = finer * grid.spacings * np.array(e.vector, float)
            rise, bend = step @ self._gradient, self._hessians @ step @ step / 2
            state |= {e.forward: -rise - bend, e.backward: rise - bend}
        return state | {u: self._u, h: finer * grid.h}

    def witness(self, is_bad: Array) -> str:
        """How many of the states are so, and the first."""
        states = np.flatnonzero(is_bad.any(axis=0))
        gradient = ", ".join(f"{p:.3g}" for p in self._gradient[:, states[0]])
        return (
            f"in {states.size} of {_STATES} random states, such as u = {self._u[states[0]]:.3g} "
            f"and Du = ({gradient}) at {self._discrete.equation.place(self._points, states[0])}"
        )


def _status(is_bad: Array) -> Status:
    """The states are guesses, so a fault in a few of them need not touch the answer."""
    return "failed" if is_bad.any(axis=0).mean() > 0.5 else "sampled"


def _ellipticity(states: _States) -> Check:
    found = f"is positive semidefinite in {_STATES} random states"
    if not states.is_elliptic.all():
        found = f"has a negative eigenvalue, or no value, {states.witness(~states.is_elliptic)}"
    detail = f"The coefficients follow u and Du. A {found}. A solve tests it at the solution."
    return Check("ellipticity", "sampled", detail)


def _dominance(states: _States, stencil: Stencil) -> Check:
    named = [symbol for name, symbol in stencil.symbols().items() if name.startswith("weight_")]
    if not named:
        return Check("dominance", "proved", "A is diagonal: the nearest neighbours suffice.")
    found = run(needed(stencil.definitions, named), states.in_stencil())
    weights = np.array([found[symbol] + 0 * states.F for symbol in named])
    is_negative = (weights < -1e-9 * weights.max(axis=0)).any(axis=0) & states.is_elliptic
    detail = f"The kernel spreads A over {len(stencil.directions)} directions"
    if is_negative.any():
        detail += f". That is too few for non-negative weights {states.witness(is_negative)}."
        return Check("dominance", _status(is_negative), detail)
    detail += f", with non-negative weights in {_STATES} random states."
    return Check("dominance", "sampled", detail)


def _consistency(states: _States, stencil: Stencil) -> Check:
    found = run(needed(stencil.definitions, [F]), states.in_stencil(_FINER))[F]
    is_off = ~(np.abs(found - states.F) <= _CLOSE * states.size) & states.is_elliptic
    if is_off.any():
        return Check("consistency", "failed", f"F_h does not tend to F {states.witness(is_off)}.")
    detail = (
        f"F_h tends to F in {_STATES} random states, for every member. It is O(h²) away from "
        "critical points, and O(h) where a term in Du is too steep for the diffusion."
    )
    return Check("consistency", "sampled", detail)


@np.errstate(all="ignore")
def _monotonicity(states: _States, stencil: Stencil) -> Check:
    slopes, (_, *by_difference) = jacobian(stencil, F)
    state = run(needed(stencil.definitions | slopes, by_difference), states.in_stencil())
    found = np.array([evaluate(slope, state) + 0 * states.F for slope in by_difference])
    rises = (found < -1e-6 * np.abs(found).sum(axis=0)).any(axis=0) & states.is_elliptic
    also = "A solve counts the equations that do at its answer."
    if rises.any():
        detail = f"F_h rises in a neighbour {states.witness(rises)}. {also}"
        return Check("monotonicity", _status(rises), detail)
    detail = f"F_h rises in no neighbour, in {_STATES} smooth random states. {also}"
    return Check("monotonicity", "sampled", detail)
