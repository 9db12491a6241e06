"""Refusing a stationary problem in which nothing fixes u on some part of the domain.

A node is anchored if its equation leads, neighbour by neighbour, to a value on the boundary, a
Robin condition or a discount. Otherwise a constant can be added to u there, or no u exists.
"""

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, eroded
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.operators.quasilinear import may_react
from codegen.runtime.operators.table import default_samples

_FEW_SAMPLES = 5  # which usually show a way out, as the four points of the compass do


def require_anchored(discrete: Discretisation) -> None:
    """u_t, a shift, a reaction or an obstacle may anchor any node, and is left to the solver."""
    table = discrete.table
    has_other = discrete.equation.about.named("time", "shift", "value", "bound")
    if (
        has_other
        or may_react(discrete.grid)
        or not (discrete.space.faces or table.survey.is_singular)
    ):
        return
    grid, boundary = discrete.grid, discrete.boundary
    if not (table.discount or grid.anywhere(boundary.values().size) or boundary.has_robin()):
        raise ProblemError(
            "The solution is not unique: no part of the boundary gives a value for u, so any "
            "constant can be added to it. Give u on some part, use Robin, or add a discount, a "
            "reaction or time.",
            "boundary",
        )
    if discrete.grid.is_box and not table.survey.is_singular:
        return
    if table.form.found and not (table.discount or grid.equation.about.operator.unbounded):
        # Only samples show where the drifts can lead.
        if not grid.anywhere(_loose_nodes(discrete.resampled(discrete.scheme, _FEW_SAMPLES))):
            return
        discrete = discrete.resampled(discrete.scheme, default_samples(grid, discrete.scheme.order))
    is_loose, index = grid.peak(_loose_nodes(discrete))
    if is_loose:
        raise ProblemError(
            f"The solution is infinite or not unique: from {discrete.grid.place(index)}, "
            "neither diffusion nor drift leads to a value on the boundary or to a discount. Add "
            "one of those there, or a reaction or time.",
            "F",
        )


def _loose_nodes(discrete: Discretisation) -> Array:
    from scipy import ndimage
    from scipy.sparse import csgraph, csr_matrix

    layout, arms, interior = discrete.space, discrete.space.arms, discrete.grid.interior
    is_coupled, has_discount = discrete.table.couplings()
    # A patch of nodes that lean on all their neighbours is one vertex, so only its rim is needed.
    is_plain = np.zeros(interior.shape, bool)
    is_plain[interior] = is_coupled[: interior.ndim].all(axis=(0, 1)) & ~has_discount
    is_plain &= layout.unknown
    is_plain.flat[arms.nodes if arms else []] = False
    patches, patch_count = ndimage.label(is_plain)
    is_solved = layout.unknown & ~eroded(is_plain, layout.reach)
    nodes = np.flatnonzero(is_solved)
    places, anchor = layout.locate(nodes), layout.size  # the graph has a vertex for each place
    number = np.arange(layout.size)
    number[discrete.space.halo.pairs[0]] = discrete.space.halo.pairs[1]
    offsets = np.multiply.outer(discrete.table.directions @ layout.strides, [1, -1])
    ends = number.take(places + offsets[..., None], mode="clip")
    if arms:
        steps = np.tensordot(layout.strides, arms.steps, 1)
        own = number.take(layout.locate(arms.nodes) + steps, mode="clip")
        own[arms.is_cut] = anchor
        for opening, flux in zip(arms.openings, discrete.boundary.fluxes, strict=True):
            own.flat[opening.arms[flux.rate > 0]] = anchor
        ends[..., nodes.searchsorted(arms.nodes)] = own
    columns = np.flatnonzero(is_solved[interior]) % has_discount.size  # which may be one for all
    is_coupled, has_discount = is_coupled[..., columns], has_discount[columns]
    starts = places[np.r_[np.nonzero(is_coupled)[2], np.flatnonzero(has_discount)]]
    targets = np.r_[ends[is_coupled], np.full(np.count_nonzero(has_discount), anchor)]
    rims, hubs = places[is_plain.flat[nodes]], anchor + patches.flat[nodes][is_plain.flat[nodes]]
    starts, targets = np.r_[starts, rims, hubs], np.r_[targets, hubs, rims]
    if arms and (wall := arms.wall):
        direction, side, _ = np.unravel_index(wall.arms, arms.is_cut.shape)
        owners = arms.owners(wall.arms)
        is_used = is_coupled[direction, side, nodes.searchsorted(owners)]
        link, arm = np.nonzero(is_used & (wall.weights > 0))
        origins = layout.locate(owners[arm])
        reached = number[origins + layout.strides @ wall.steps[:, link, arm]]
        starts, targets = np.r_[starts, origins], np.r_[targets, reached]
    grid, is_loose = discrete.grid, np.ones(anchor + 1 + patch_count, bool)
    is_loose[:anchor], left = layout.embed(layout.unknown), int(grid.total(is_solved))
    while True:  # each round follows the paths as far as the next block
        is_loose[:anchor] = layout.wrap(layout.copy(is_loose[:anchor])) != 0
        targets[~is_loose[targets]] = anchor
        edges = np.ones(starts.size, bool), (targets, starts)
        backwards = csr_matrix(edges, shape=is_loose.shape * 2)
        is_loose[csgraph.breadth_first_order(backwards, anchor, return_predecessors=False)[1:]] = 0
        before, left = left, int(grid.total(is_loose[places]))
        if left in (0, before):
            return layout.view(is_loose[:anchor]) & is_solved
