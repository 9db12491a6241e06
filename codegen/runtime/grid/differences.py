"""First and second derivatives of values on a grid, of second order up to a curved boundary.

Inside they are centred differences. Near a curved boundary the scheme leaves an error of O(h³) that
is rough, and so is O(h) in a second difference. There a polynomial is fitted by least squares to
each tile of nodes, over a window that is about √h wide.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from codegen.runtime.arrays import Array, along, eroded, near_zero
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.grid.thin import first_walls
from codegen.runtime.problem.domain import Domain

ON_A_WALL = 1e-9  # the domain's level at a node that only rounding has put off the boundary
_DEGREES = {1: 5, 2: 5, 3: 4}  # by dimension. In a window of √h, the fifth leaves O(h²).
_AT_ONCE = 2_000_000  # nodes of windows, which bounds the memory
_AT_THE_RIM = 1e-3  # the weight of the outermost nodes, where most of that rough error is
_SPARE = 2  # nodes beyond the windows, which show where the boundary is
_RIDGE = 1e-13  # where too few nodes determine the polynomial, it takes the lowest degree


def axes_of(name: str, coordinates: Sequence[str]) -> tuple[int, ...]:
    """Those of a name such as "x" or "x,y", or none if it is no such name."""
    parts = [name] if name in coordinates else name.split(",")
    is_known = len(parts) <= 2 and set(parts) <= set(coordinates)
    return tuple(map(coordinates.index, parts)) if is_known else ()


def derivative(
    grid: Lattice, values: Array, inside: Array, domain: Domain | None, axes: Sequence[int]
) -> Array:
    """Along one or two axes, at the nodes `inside`. The values may be NaN at some of those."""
    is_rough = len(axes) == 2 and values.ndim > 1 and not (domain and domain.is_box)
    tile = max(4, round(math.sqrt(grid.part.size ** (1 / values.ndim)) / 2))
    tile = tile if is_rough else 4
    region = _Region(grid, values, domain, tile)
    with np.errstate(invalid="ignore"):
        found = region.centred(axes)
    depth = tile // 2 + 1 if is_rough else 1
    wanted = np.zeros(region.clear.shape, bool)
    wanted[region.own] = np.isnan(found) & inside
    if not (domain and domain.is_box):  # in whole tiles, so that no fit depends on the blocks
        wanted[region.tiles] |= (region.known & ~eroded(region.clear, depth))[region.tiles]
    if wanted.any():
        fitted = np.zeros(wanted.shape)
        fitted[wanted] = region.fitted(np.array(np.nonzero(wanted)), axes, is_rough)
        np.copyto(found, fitted[region.own], where=wanted[region.own])
    found[~inside] = np.nan
    return found / math.prod(region.spacings[axis] for axis in axes)


class _Region:
    """Whole tiles that cover the block, with room for their windows. Differences are per cell."""

    def __init__(self, grid: Lattice, values: Array, domain: Domain | None, tile: int) -> None:
        self._tile, self._margin, self._domain = tile, 3 * tile // 2, domain
        periodic, part, indices, pads = domain.periodic if domain else (), grid.part, [], []
        self.spacings = np.array([(x[-1] - x[0]) / (x.size - 1) for x in grid.whole_axes])
        self._ends: list[tuple[int, int, int]] = []  # the axis, the ghost, and the way in
        self.own: tuple[slice, ...] = ()
        for axis, (side, count) in enumerate(zip(part.block, part.shape, strict=True)):
            first = side.start // tile * tile - self._margin - _SPARE
            last = -(-side.stop // tile) * tile + self._margin + _SPARE
            self.own += (slice(side.start - first, side.stop - first),)
            pad = (0, 0) if axis in periodic else (max(-first, 0), max(last - count, 0))
            within = slice(first + pad[0], last - pad[1])
            indices.append(np.r_[within] % (count - 1) if axis in periodic else within)
            pads.append(pad)
            ends = (pad[0] - 1, 1, pad[0]), (last - first - pad[1], -1, pad[1])
            self._ends += [(axis, ghost, inward) for ghost, inward, is_end in ends if is_end]
        self.tiles = (slice(self._margin + _SPARE, -self._margin - _SPARE),) * values.ndim
        self._values = np.pad(grid.window(values, indices), pads, constant_values=np.nan)
        self._axes = [
            np.pad(x[index], pad, "edge")
            for x, index, pad in zip(grid.whole_axes, indices, pads, strict=True)
        ]
        self.clear = self.known = np.isfinite(self._values)
        if domain and not domain.is_convex:
            self._level = domain.level(np.ix_(*self._axes))
            self.clear = self.known & ~near_zero(self._level)

    def centred(self, axes: Sequence[int]) -> Array:
        """At the block's nodes. Beyond a face of a box, a cubic gives one more value."""
        u = self._values.copy()
        for axis, ghost, inward in self._ends:
            a, b, c, d = (u[along(axis, ghost + k * inward)] for k in range(1, 5))
            u[along(axis, ghost)] = a + 3 * (a - b) - 3 * (b - c) + (c - d)

        def at(*moves: tuple[int, int]) -> Array:
            box = list(self.own)
            for axis, step in moves:
                box[axis] = slice(box[axis].start + step, box[axis].stop + step)
            return u[tuple(box)]

        i, j = axes[0], axes[-1]
        if len(axes) == 1:
            return (at((i, 1)) - at((i, -1))) / 2
        if i == j:
            return (at((i, 1)) - at()) - (at() - at((i, -1)))
        ahead, behind = (at((i, side), (j, 1)) - at((i, side), (j, -1)) for side in (1, -1))
        return (ahead - behind) / 4

    def fitted(self, nodes: Array, axes: Sequence[int], is_rough: bool) -> Array:
        """At these nodes [axis, node]. A tile that a wall divides has a fit for each side."""
        found, left = np.full(nodes.shape[1], np.nan), np.arange(nodes.shape[1])
        if self._domain and not self._domain.is_convex:  # a node on a wall sees both its sides
            left = np.argsort(~self._is_open[tuple(nodes)], kind="stable")
        width, trust = self._tile + 2 * self._margin, self.known.astype(np.float32)
        if is_rough:
            trust[self.known & ~eroded(self.clear, 1)] = _AT_THE_RIM
        corners = (nodes - self._margin - _SPARE) // self._tile * self._tile + _SPARE
        tiles = np.ravel_multi_index(tuple(corners), self._values.shape)
        while left.size:
            _, firsts, own = np.unique(tiles[left], return_index=True, return_inverse=True)
            count = max(1, _AT_ONCE // width ** len(nodes))
            seeds, batch, own = left[firsts[:count]], left[own < count], own[own < count]
            places = nodes - corners
            reached = self._reached(corners[:, seeds], places[:, seeds], width)
            is_served = reached[(own, *places[:, batch])]
            windows = self._windows(self._values, corners[:, seeds], width)
            fit = _Fit.of(len(nodes), width)
            terms = fit.terms(windows, reached * self._windows(trust, corners[:, seeds], width))
            served = batch[is_served]
            found[served] = fit.derivative(terms[own[is_served]], places[:, served], axes)
            left = left[~np.isin(left, served)]
        return found

    @staticmethod
    def _windows(values: Array, corners: Array, width: int) -> Array:
        return np.lib.stride_tricks.sliding_window_view(values, (width,) * values.ndim)[(*corners,)]

    def _reached(self, corners: Array, seeds: Array, width: int) -> Array:
        """[tile, window]: the nodes to which a path leads from the seed, never turning back."""
        shape = (seeds.shape[1], *[width] * len(seeds))
        if not self._domain or self._domain.is_convex:
            return np.ones(shape, bool)
        reached, places = np.zeros(shape, bool), np.ogrid[tuple(map(slice, shape))]
        reached[(range(len(reached)), *seeds)] = True
        passes, steps = reached | self._windows(self._is_open, corners, width), []
        for axis, links in enumerate(self._links, 1):
            lower, upper = along(axis, slice(-1)), along(axis, slice(1, None))
            is_ahead = places[axis][lower] >= seeds[axis - 1][places[0]]
            is_linked = self._windows(links, corners, width)[lower]
            steps.append((lower, upper, is_linked & is_ahead & passes[lower]))
            steps.append((upper, lower, is_linked & ~is_ahead & passes[upper]))
        for _ in range(self._tile + self._margin):
            for start, end, is_free in steps:
                reached[end] |= reached[start] & is_free
        return reached

    @functools.cached_property
    def _is_open(self) -> Array:
        """Whether a node is in the domain, and not on a wall."""
        return self.known & (self._level > ON_A_WALL)

    @functools.cached_property
    def _links(self) -> list[Array]:
        """For each axis, whether no wall lies between a node and the next."""
        assert self._domain
        found, is_near = [], self.known & ~self.clear
        for axis, arm in enumerate(np.diag(self.spacings)):
            nodes = np.nonzero(is_near & np.roll(self.known, -1, axis))
            starts = np.array([x[index] for x, index in zip(self._axes, nodes, strict=True)])
            arms = np.broadcast_to(arm[:, None], starts.shape)
            found.append(links := np.ones(is_near.shape, bool))
            links[nodes] = first_walls(self._domain, starts, arms, 2) == 0
        return found


class _Fit:
    """Least squares in a cube of nodes, weighted towards its middle."""

    def __init__(self, dimension: int, width: int) -> None:
        self._radius, degree = (width - 1) / 2, _DEGREES[dimension]
        self._powers = _exponents(dimension, degree)
        sums = (self._powers[:, None] + self._powers).reshape(-1, dimension)
        products, self._product_of = np.unique(sums, axis=0, return_inverse=True)
        x = np.indices((width,) * dimension).reshape(dimension, -1).T / self._radius - 1
        weights = np.exp(-4 * (x**2).sum(axis=1, keepdims=True))
        self._basis, self._products = (
            weights * (x[:, None] ** powers).prod(axis=2) for powers in (self._powers, products)
        )

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(dimension: int, width: int) -> "_Fit":
        return _Fit(dimension, width)

    def terms(self, windows: Array, trust: Array) -> Array:
        """[window, term]. Each polynomial lacks the mean of its values, for rounding's sake."""
        windows, trust = (a.reshape(len(a), -1).astype(float) for a in (windows, trust))
        values, count = np.where(trust > 0, windows, 0), len(self._powers)
        values -= (trust * values).sum(axis=1, keepdims=True) / (
            trust.sum(axis=1)[:, None] + 1e-300
        )
        values *= trust
        gram = (trust @ self._products)[:, self._product_of.ravel()]
        gram = gram.reshape(-1, count, count)
        ridge = _RIDGE * 10.0 ** (self._powers.sum(axis=1) - 5)
        gram += np.diag(ridge) * (gram[:, :1, :1] + 1e-300)
        return np.linalg.solve(gram, (values @ self._basis)[..., None])[..., 0]

    def derivative(self, terms: Array, places: Array, axes: Sequence[int]) -> Array:
        """Of each polynomial, at its own place [axis, node] in the window."""
        powers, factors = self._powers.copy(), np.ones(len(self._powers))
        for axis in axes:
            factors *= powers[:, axis] / self._radius
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        line = (np.arange(2 * self._radius + 1) / self._radius - 1)[:, None]
        monomials = math.prod((line ** powers[:, k])[place] for k, place in enumerate(places))
        return (terms * monomials) @ factors


def _exponents(dimension: int, degree: int) -> Array:
    """[term, axis], with the constant first."""
    every = itertools.product(range(degree + 1), repeat=dimension)
    return np.array([powers for powers in every if sum(powers) <= degree])
