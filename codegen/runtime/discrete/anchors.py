"""Refusing a stationary problem in which nothing fixes u on some part of the domain.

A node is anchored if its equation leads, neighbour by neighbour, to a value on the boundary, a
Robin condition or a discount. Otherwise a constant can be added to u there, or no u exists.
"""

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation


def require_anchored(problem: Discretisation) -> None:
    """Time, a reaction or an obstacle may anchor any node, and is left to the solver."""
    equation, table = problem.equation, problem.table
    has_other = equation.about.time or equation.about.named("value") or problem.terms.obstacles
    if has_other or not (problem.faces or table.survey.is_singular):
        return
    part, boundary = problem.grid.part, problem.boundary
    if not (table.discount or part.any(boundary.values().size) or boundary.has_robin()):
        raise ProblemError(
            "The solution is not unique: no part of the boundary gives a value for u, so any "
            "constant can be added to it. Give u on some part, use Robin, or add a discount, a "
            "reaction or time.",
            "boundary",
        )
    if problem.grid.is_box and not table.survey.is_singular:
        return
    is_loose, index = part.peak(_loose_nodes(problem))
    if is_loose:
        raise ProblemError(
            f"The solution is infinite or not unique: from {problem.grid.place(index)}, "
            "neither diffusion nor drift leads to a value on the boundary or to a discount. Add "
            "one of those there, or a reaction or time.",
            "F",
        )


def _loose_nodes(problem: Discretisation) -> Array:
    from scipy.sparse import csgraph, csr_matrix

    layout, arms, nodes = problem.layout, problem.arms, np.flatnonzero(problem.unknown)
    places, anchor = layout.locate(nodes), layout.size  # the graph has a vertex for each place
    number = np.arange(layout.size)
    number[problem.halo.pairs[0]] = problem.halo.pairs[1]
    offsets = np.multiply.outer(problem.table.directions @ layout.strides, [1, -1])
    ends = number.take(places + offsets[..., None], mode="clip")
    if arms:
        own = number.take(
            layout.locate(arms.nodes) + np.tensordot(layout.strides, arms.steps, 1), mode="clip"
        )
        own[arms.is_cut] = anchor
        for mirror, flux in zip(arms.mirrors, problem.boundary.fluxes, strict=True):
            own.flat[mirror.arms[flux.rate > 0]] = anchor
        ends[..., nodes.searchsorted(arms.nodes)] = own
    is_coupled, has_discount = (
        np.broadcast_to(mask, (*mask.shape[:-1], int(problem.grid.interior.sum())))[
            ..., problem.unknown[problem.grid.interior]
        ]
        for mask in problem.table.couplings()
    )
    starts = places[np.r_[np.nonzero(is_coupled)[2], np.flatnonzero(has_discount)]]
    targets = np.r_[ends[is_coupled], np.full(np.count_nonzero(has_discount), anchor)]
    part, is_loose, left = problem.grid.part, layout.embed(problem.unknown), problem.unknowns
    while True:  # each round follows the paths as far as the next block
        targets[~np.append(problem.wrap(is_loose), False)[targets]] = anchor
        edges = np.ones(starts.size, bool), (targets, starts)
        backwards = csr_matrix(edges, shape=(anchor + 1,) * 2)
        is_loose[csgraph.breadth_first_order(backwards, anchor, return_predecessors=False)[1:]] = 0
        before, left = left, int(part.sum(np.count_nonzero(is_loose[places])))
        if left in (0, before):
            return layout.view(is_loose) & problem.unknown
