"""Nodes with cut or mirrored arms, served by the same kernels as all the others.

Along each direction a parabola passes through the node and the two ends of its arms. Its values
one whole step away are ghost neighbours. On them the regular stencil gives the Shortley-Weller
second difference and a second-order slope, so the kernels need know nothing of boundaries. Each
ghost difference is a sum of the two true ones with non-negative weights, so a monotone stencil
stays monotone. A mirrored arm ends at its image, plus a term in the flux. One that ends on a wall
is linked to other nodes: see grid/walls.py.
"""

import ctypes
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.kernels import POLICY_PLANES, Block, Kernels, split_runs
from codegen.runtime.discrete.matrix import Offset
from codegen.runtime.grid.boundary import CutArms
from codegen.runtime.grid.layout import OVERRUN
from codegen.runtime.native import address, library
from codegen.runtime.native.declarations import Patch


def ghost_weights(near: Any, far: Any) -> tuple[Any, Any]:
    """What an arm's own difference and the opposite one's weigh, given the two arms' fractions."""
    return (1 + far) / (near * (near + far)), (1 - near) / (far * (near + far))


def _weights(arms: CutArms, factors: Array) -> tuple[Array, Array]:
    """The same for every arm, with its factor. One that ends on a wall is as long as its span."""
    near, is_barred = arms.fraction, np.zeros_like(arms.is_cut)
    if wall := arms.wall:
        near, factors = near.copy(), factors.copy()
        near.flat[wall.arms], is_barred.flat[wall.arms] = wall.span, wall.is_barred
        factors.flat[wall.arms] *= wall.span
    own, other = ghost_weights(near, near[:, ::-1])
    is_alone = is_barred[:, ::-1]  # a barrier says nothing of the other side
    own[is_alone], other[is_alone] = 1 / near[is_alone], 0
    own *= factors
    other *= factors[:, ::-1]
    return own, other


class _Links(NamedTuple):
    """From the arms that end on a wall to other nodes, in the order of the arms."""

    arms: Array
    places: Array
    planes: Array
    pulls: Array

    @classmethod
    def of(cls, arms: CutArms, steps: tuple[Offset, ...], places: Array, strides: Array) -> Self:
        if not (wall := arms.wall):
            none = np.zeros(0, np.intp)
            return cls(none, none, none, np.zeros(0))
        arm, link = np.nonzero(wall.weights.T)
        own, moves = wall.arms[arm], wall.steps[:, link, arm]
        ends = places[own % places.size] + strides @ moves
        return cls(own, ends, _planes_of(steps, moves), np.zeros(arm.size))


class CutNodes:
    """The equations of the unknowns with a cut arm.

    Each is multiplied by the least product of two opposite arms' fractions, so that a short arm
    magnifies neither rounding nor Euler's stiffness. A large Robin's a is divided out likewise, and
    so is the factor on an arm that crosses an interface: see grid/layers.py.
    """

    def __init__(
        self,
        discrete: Discretisation,
        kernels: Kernels,
        inputs: dict[str, Array],
        steps: tuple[Offset, ...],
        threads: int,
    ) -> None:
        arms, table, layout = discrete.space.arms, discrete.table, discrete.space
        assert arms is not None
        self.places = layout.locate(arms.nodes)
        planes = _planes(steps, arms.steps)
        # An arm that no member uses here may lead anywhere, even off the grid.
        neighbours = self.places + np.tensordot(layout.strides, arms.steps, 1)
        neighbours = neighbours.clip(0, layout.size - 1)
        self._neighbours, self._fraction = neighbours, arms.fraction[: len(layout.shape)]
        self._is_own = planes == 0  # an image may be the node itself
        self._keep, self._sink, self.ends = np.zeros((3, *neighbours.shape))
        self._links = links = _Links.of(arms, steps, self.places, layout.strides)
        self._barred = arms.wall.arms[arms.wall.is_barred] if arms.wall else np.zeros(0, int)
        self._barrier = 0.0
        self.read_ends(discrete)
        share = np.ones(self.places.size)
        for axis, index in enumerate(layout.part.index(arms.nodes) if arms.mirrors else ()):
            if axis not in layout.periodic:
                share[np.isin(index, (0, layout.part.shape[axis] - 1))] /= 2

        is_special = arms.is_cut | ((factors := arms.factors) != 1)
        for opening in arms.openings:
            is_special.flat[opening.arms] = True
        own, other = _weights(arms, factors)
        self.scale = (arms.fraction[:, 0] * arms.fraction[:, 1]).min(axis=0)
        self.scale /= (1 + self._sink.max(axis=(0, 1)).clip(0)) * factors.max(axis=(0, 1))
        if arms.wall:
            pulls = np.bincount(links.arms, links.pulls, own.size).reshape(own.shape)
            loads = (own + np.abs(other[:, ::-1])) * (1 + self._sink + pulls)
            self.scale = np.minimum(self.scale, 1 / loads.mean(axis=1).max(axis=0).clip(1))

        count, directions = self.places.size, len(table.directions)
        store = np.zeros((2 * directions + 1) * count + OVERRUN)
        self._rows, self._centre = store[:-OVERRUN].reshape(-1, count), store[directions * count :]
        self._shared, padded = dict(inputs), np.resize(self.places, count + OVERRUN)
        self.inputs = {
            name: item.take(padded, axis=1)[:, :count] if table.form.inputs[name] else item
            for name, item in inputs.items()
        }
        runs = split_runs(np.array([0]), np.array([count]))
        offsets = count * np.arange(1, directions + 1)
        self.block = Block(discrete, kernels, runs, offsets, self.inputs, threads)
        arrays = (
            *(self.places, neighbours, planes, self._keep, self._sink, self.ends, own, other),
            *(self.scale, share, self._centre, np.zeros(count)),
            np.zeros((2 * directions + 1, count), np.float32),
            *(np.zeros(2 * count), ~is_special.any(axis=1)),
            *(links.arms.searchsorted(np.arange(own.size + 1)), *links[1:]),
        )
        self._alive = [np.ascontiguousarray(array) for array in arrays]
        self._patch = Patch(count, directions, *map(address, self._alive), self.block.address)
        self.address = ctypes.addressof(self._patch)

    def read_ends(self, discrete: Discretisation) -> None:
        """Take up the boundary's data: each arm ends at keep u(neighbour) - sink u(node) + g.

        Robin's u is the node's own if that is on the spot, or else the mean of end and image.
        """
        arms = discrete.space.arms
        assert arms is not None
        if not arms.openings:
            self.ends[arms.is_cut], self._keep[...] = discrete.boundary.g_at_cuts, ~arms.is_cut
            return
        cut, lift, near, far = np.zeros((4, *arms.is_cut.shape))
        cut[arms.is_cut] = discrete.boundary.g_at_cuts
        for mirror, flux in zip(arms.mirrors, discrete.boundary.fluxes, strict=False):
            distance = mirror.distance / arms.conductance.flat[mirror.arms]
            lift.flat[mirror.arms] += 2 * distance * flux.value
            near.flat[mirror.arms] += 2 * distance * flux.rate * mirror.is_at_node
            far.flat[mirror.arms] += distance * flux.rate * ~mirror.is_at_node
        # Beyond 1 the image would count negatively, so the end is then held at value / a.
        divisor = np.maximum(1 + far, 2 * far)
        keep = np.maximum(1 - far, 0) / divisor
        self.ends[...] = keep * cut + lift / divisor
        keep[arms.is_cut] = 0
        self._sink[...] = near / divisor - keep * self._is_own
        self._keep[...] = keep * ~self._is_own
        if wall := arms.wall:
            value, rate = discrete.boundary.fluxes[-1]
            # Robin's u is that on the wall, between the node and the arm's end.
            share = keep.flat[wall.arms] / (1 + wall.distance * wall.fraction * rate)
            self.ends.flat[wall.arms] += share * wall.distance * value
            self._sink.flat[wall.arms] += share * wall.distance * rate
            self._links.pulls[...] = (share * wall.weights).T[wall.weights.T > 0]
            self.bar(self._barrier)

    def bar(self, barrier: float) -> None:
        """Make u rise by this much along each arm that a state constraint bars."""
        self._barrier = self.ends.flat[self._barred] = barrier

    def refresh(self, names: Iterable[str], eps: float) -> None:
        """Take up new values of these inputs, and of ε."""
        self.block.fields.eps = eps
        for name in names:
            if self.inputs[name] is not self._shared[name]:
                self.inputs[name][...] = self._shared[name][:, self.places]

    def straighten(self, u: Array) -> None:
        """Put each node with a short arm on the line between that arm's end and the opposite one.

        A small error at such a node is a great one in its slope, which a quasilinear F reads.
        """
        ends = (self._keep * u[self._neighbours] + self.ends)[: len(self._fraction)]
        fraction = self._fraction.reshape(-1, self.places.size)
        nodes = np.flatnonzero(fraction.min(axis=0) < 0.5)
        arm = fraction[:, nodes].argmin(axis=0)
        has_end = ~self._is_own.reshape(-1, self.places.size)[arm ^ 1, nodes]
        nodes, arm = nodes[has_end], arm[has_end]
        near, far = fraction[arm, nodes], fraction[arm ^ 1, nodes]
        ends = ends.reshape(fraction.shape)
        between = (far * ends[arm, nodes] + near * ends[arm ^ 1, nodes]) / (near + far)
        u[self.places[nodes]] = between

    def rises(self, u: Array, axes: int) -> Array:
        """[axis, node]: from the ghost behind to the one ahead."""
        library().functions.fill_ghosts(self.address, address(u))
        middle = len(self._rows) // 2
        return self._rows[middle + 1 :][:axes] - self._rows[middle - 1 :: -1][:axes]

    def policy(self, u: Array, planes: Array) -> None:
        """Fill in these nodes' policy."""
        own = np.zeros((POLICY_PLANES, self.places.size))
        library().functions.fill_ghosts(self.address, address(u))
        self.block.policy(self._centre, own)
        planes[:, self.places] = own


def matrix_steps(discrete: Discretisation) -> tuple[Offset, ...]:
    """Zero, each direction and its opposite, and then the pairs that mirrors and walls add."""
    directions, arms = discrete.table.directions, discrete.space.arms
    if discrete.space.faces:
        mirrored = arms.steps[:, _is_moved(arms.steps, directions)].T if arms else directions[:0]
        links = [arms.wall.steps[:, arms.wall.weights > 0].T] if arms and arms.wall else []
        distinct = _distinct(np.vstack([mirrored, *links]).T)[0]
        directions = np.vstack([directions, discrete.grid.merged(np.vstack, distinct)])
    pairs = np.stack([directions, -directions], axis=1).reshape(-1, directions.shape[1])
    return tuple(dict.fromkeys([(0,) * directions.shape[1], *map(tuple, pairs.tolist())]))


def _is_moved(arms: Array, directions: Array) -> Array:
    """[direction, side, node]: whether an arm ends elsewhere than one step away."""
    if not arms.strides[-1]:  # every node has the same
        return np.zeros(arms.shape[1:], bool)
    return (arms != np.multiply.outer(directions.T, [1, -1])[..., None]).any(axis=0)


def _planes(steps: tuple[Offset, ...], arms: Array) -> Array:
    """The matrix's plane for each arm."""
    count = arms.shape[1]
    planes = np.broadcast_to(np.arange(1, 2 * count + 1).reshape(-1, 2, 1), arms.shape[1:]).copy()
    if (is_moved := _is_moved(arms, np.array(steps[1 : 2 * count : 2]))).any():
        planes[is_moved] = _planes_of(steps, arms[:, is_moved])
    return planes


def _planes_of(steps: tuple[Offset, ...], moves: Array) -> Array:
    distinct, which = _distinct(moves)
    return np.array([steps.index(tuple(step)) for step in distinct.tolist()], np.intp)[which]


def _distinct(moves: Array) -> tuple[Array, Array]:
    """The different moves [move, axis], and which each is. Numbers sort far faster than rows."""
    reach = int(np.abs(moves).max(initial=0))
    numbers = np.ravel_multi_index(tuple(moves + reach), (2 * reach + 1,) * len(moves))
    _, firsts, which = np.unique(numbers, return_index=True, return_inverse=True)
    return moves[:, firsts].T, which
