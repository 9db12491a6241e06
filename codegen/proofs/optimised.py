"""The kernel that optimises intervals of controls, against the one that samples them."""

import numpy as np

from codegen.proofs.trials import PLAIN, bind, exact_on_quadratics, require
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.model import Model

_STATES = 6
_MANY = 2500  # members, at most


def against_samples(unforced: Discretisation, model: Model, random: np.random.Generator) -> bool:
    """On quadratics, to within what the samples and upwinding lose. False if it is not used."""
    grid, form = unforced.grid, model.about.form(unforced.scheme).optimised
    most = round(_MANY ** (1 / len(form.found))) if form else 0
    each = [unforced.resampled(unforced.scheme, n) for n in (None, most, most // 2, most // 3)]
    if not each[0].table.form.found:
        return False
    regular = np.flatnonzero(np.logical_and.reduce([_is_regular(d) for d in each]))
    systems = [bind(discrete, model) for discrete in each]
    x = np.stack(np.broadcast_arrays(*grid.mesh()), axis=-1) - grid.bounds.mean(axis=1)
    for state in range(_STATES):
        bend = random.normal(size=(x.shape[-1],) * 2) * (state % 2) / grid.radius**2
        slope = random.normal(size=x.shape[-1]) / grid.radius
        values = x @ slope + np.einsum("...i,ij,...j", x, bend, x)
        nodes = _not_at_a_far_end(systems[1], values, regular)
        found, dense, *sparse = (_unscaled(system, values, nodes) for system in systems)
        drift = max(discrete.table.drift for discrete in each)
        loss = (
            np.abs(np.array(sparse) - dense).max(initial=0)
            + 4 * drift * grid.h * np.abs(bend).sum()
        )
        rounding = 1e-12 * each[1].table.diagonal_bound(grid.h) * np.abs(values).max()
        allowed = 2 * loss + 1e-2 * np.abs(dense).max(initial=0) + rounding
        claim = "the optimised F_h misses that of many samples"
        require(unforced, nodes, np.abs(found - dense), allowed, claim)
    return True


def _not_at_a_far_end(system: System, values: Array, nodes: Array) -> Array:
    """Those nodes whose best sample is not the last of an infinite interval."""
    space, discrete = system.space, system.discrete
    for name in discrete.equation.about.operator.unbounded:
        members = system.policy(space.embed(values))[0, space.locate(nodes)].astype(int)
        far = np.abs(discrete.table.labels[name])
        nodes = nodes[far[members] < far.max()]
    return nodes


def _is_regular(discrete: Discretisation) -> Array:
    is_regular = np.zeros(discrete.grid.shape, bool)
    is_regular.flat[exact_on_quadratics(discrete)] = True
    is_regular.flat[discrete.space.arms.nodes if discrete.space.arms else []] = False
    return is_regular


def _unscaled(system: System, values: Array, nodes: Array) -> Array:
    space = system.space
    system.inputs.overwrite(PLAIN)
    system.residual(space.embed(values), out := space.zeros())
    return (out / system.row_factors())[space.locate(nodes)]
