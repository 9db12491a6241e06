"""Which nodes are unknowns, and where the arms of their stencils are cut."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from codegen.runtime.arrays import Array, Points, along, eroded, near_zero
from codegen.runtime.grid import layers, mirrors, thin, walls
from codegen.runtime.grid.faces import Faces
from codegen.runtime.grid.mirrors import Mirror
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.grid.walls import Contacts, Wall
from codegen.runtime.problem.domain import Domain, Unfolded

# What becomes of a node whose stencil leaves the domain: its arms are cut, or it takes g from
# the nearest point of the boundary, or it takes its own entry of an array.
Treatment = Literal["cut", "nearest", "own"]

# A node whose arm is cut to less than this is on the boundary, for all that rounding can tell.
_SHORTEST_ARM = 1e-8
_BEFORE_THE_END = 1e-4  # of an arm: if that point too is on the boundary, the arm slides along it
_BISECTIONS = 50  # which take a fraction of an arm to a double's last bits
_IN_CACHE = 8192  # arms
_PROJECTIONS = 6  # Newton steps, which converge quadratically from a cell away


@dataclass(frozen=True)
class CutArms:
    """The unknowns with an arm that is not plain. Arrays are [direction, side, node].

    An arm is cut if it ends at a value for u. One that ends on a wall counts as whole.
    """

    nodes: Array
    fraction: Array  # of the arm that lies in the domain
    is_cut: Array
    ends: Array  # [axis, cut arm]: the boundary points, in the order of `is_cut`
    inward: Array  # [axis, cut arm]: the way back along the arm
    steps: Array  # [axis, direction, side, node]: to the node at which a whole arm ends
    conductance: Array  # multiplies the difference along an arm that crosses an interface
    breadth: Array  # and that along one which runs beside an interface
    mirrors: Sequence[Mirror] = ()
    wall: Wall | None = None

    @property
    def openings(self) -> list[Mirror | Wall]:
        """The groups of arms that read a flux."""
        return [*self.mirrors, *([self.wall] if self.wall else [])]

    def owners(self, arms: Array) -> Array:
        """The node of each arm, given as a flat place in [direction, side, node]."""
        return self.nodes[arms % self.nodes.size]

    @property
    def factors(self) -> Array:
        """Those two together."""
        return self.conductance * self.breadth


@dataclass(frozen=True)
class Boundary:
    """The nodes that are solved for, and those that take g at `points`, which are [axis, node]."""

    unknown: Array
    nodes: Array
    points: Array
    arms: CutArms | None = None


def find_boundary(
    grid: Grid,
    directions: Array,
    uses: Array | None,
    treatment: Treatment,
    faces: Faces | None = None,
    longest_span: float = 1.0,  # of an arm that ends on a wall
) -> Boundary:
    """`uses[direction, interior node]` says whose stencil has that direction; None means all."""
    layered = layers.on_interfaces(grid)
    suspects = _suspects(grid, int(np.abs(directions).max()))
    suspects = np.union1d(suspects, layered) if layered.size else suspects
    steps = np.stack([directions, -directions], axis=1)
    used = np.ones((len(directions), suspects.size), bool)
    if uses is not None:
        used = uses[:, np.flatnonzero(grid.interior).searchsorted(suspects)]
    if faces:
        mirrors.require_room(grid, directions)
    exits, is_beyond = _first_exits(grid, suspects, steps, used, faces)
    leaves = ((exits > 0) | is_beyond).any(axis=(0, 1)) | np.isin(suspects, layered)
    leaving, exits, is_beyond = suspects[leaves], exits[..., leaves], is_beyond[..., leaves]
    unknown = grid.interior.copy()
    fixed = grid.inside & ~faces.repeats() if faces else grid.inside
    if not leaving.size:
        nodes = np.flatnonzero(fixed & ~unknown)
        return Boundary(unknown, nodes, np.array(grid.points(nodes)))

    is_short, (is_walled, is_whole) = exits > 0, np.zeros((2, *exits.shape), bool)
    direction, side, owner = np.nonzero(is_short)
    starts, arms = np.array(grid.points(leaving)), (grid.spacings * steps[direction, side]).T
    inside, ends = _last_inside(
        faces.domain if faces else grid.domain, starts[:, owner], arms, exits[is_short]
    )
    reached, met = np.ones_like(exits), None
    reached[is_short] = inside
    if faces and faces.may_have_walls:
        met = walls.contacts(grid, faces, ends, arms)
        is_walled[is_short] = faces.is_open(met.parts)
        is_open = is_walled[is_short]
        is_whole[is_short] = is_open & walls.slides(faces, starts[:, owner], arms, met.normals)
        by_arm = direction, side, owner, arms, inside, ends
        direction, side, owner, arms, inside, ends = (a[..., ~is_open] for a in by_arm)
    is_cut, is_walled, reached[is_whole] = is_short & ~is_walled, is_walled & ~is_whole, 1
    fraction = np.where(is_cut, reached, 1)
    if treatment == "own":
        unknown.flat[leaving[is_cut.any(axis=(0, 1))]] = False
    is_fixed = (fraction.min(axis=(0, 1)) < _SHORTEST_ARM) | ~unknown.flat[leaving]
    is_fixed |= treatment == "nearest"
    unknown.flat[leaving[is_fixed]] = False
    nodes = np.flatnonzero(fixed & ~unknown)
    points = np.array(grid.points(nodes))
    if is_fixed.any() and (treatment != "own" or is_beyond.any() or layered.size):
        by_length = np.lexsort((inside * np.linalg.norm(arms, axis=0), owner))
        owners, firsts = np.unique(owner[by_length], return_index=True)
        nearest = starts.copy()
        nearest[:, owners] = ends[:, by_length[firsts]]
        if treatment == "nearest" and not grid.is_box:
            nearest = _projected(grid, starts, nearest)
        points[:, nodes.searchsorted(leaving[is_fixed])] = nearest[:, is_fixed]
    if is_fixed.all():
        return Boundary(unknown, nodes, points)
    kept = ~is_fixed
    whole = np.broadcast_to(
        np.moveaxis(steps, 2, 0)[..., None], (len(starts), *fraction[..., kept].shape)
    )
    inward = -steps[direction, side].T
    by_node = leaving[kept], fraction[..., kept], is_cut[..., kept]
    cut = CutArms(
        *by_node,
        ends[:, kept[owner]],
        inward[:, kept[owner]],
        whole,
        *layers.conductances(grid, leaving[kept], reached[..., kept]),
    )
    if faces:
        cut = _with_mirrors(grid, faces, cut, is_beyond[..., kept], reached[..., kept])
    if faces and met and is_walled[..., kept].any():
        met = Contacts(*(values[..., (is_walled & kept)[is_short]] for values in met))
        own = is_walled[..., kept], reached[..., kept], met, longest_span
        cut = _with_wall(grid, faces, cut, whole, *own)
    return Boundary(unknown, nodes, points, cut)


def _with_mirrors(
    grid: Grid, faces: Faces, cut: CutArms, is_beyond: Array, reached: Array
) -> CutArms:
    index = grid.part.index(cut.nodes)[:, None, None]
    starts = np.array(grid.points(cut.nodes))[:, np.nonzero(is_beyond)[2]]
    arms = grid.spacings[:, None] * cut.steps[:, is_beyond] * reached[is_beyond]
    found = mirrors.mirrors_of(faces, np.flatnonzero(is_beyond), starts, arms)
    # An arm that goes on to a wall counts as whole, and so must its way beyond the face.
    longer = cut.fraction / reached.clip(1e-300)
    return dataclasses.replace(
        cut,
        steps=np.where(
            is_beyond & ~cut.is_cut, mirrors.mirrored(grid, index + cut.steps) - index, cut.steps
        ),
        mirrors=[m._replace(distance=m.distance * longer.flat[m.arms]) for m in found],
    )


def _with_wall(
    grid: Grid,
    faces: Faces,
    cut: CutArms,
    steps: Array,
    is_walled: Array,
    reached: Array,
    met: Contacts,
    longest_span: float,
) -> CutArms:
    nodes, fraction = cut.nodes[np.nonzero(is_walled)[2]], reached[is_walled]
    arms, places = grid.spacings[:, None] * steps[:, is_walled], np.flatnonzero(is_walled)
    for mirror in cut.mirrors:  # the arm is then the one that leads straight to its image
        _, own, theirs = np.intersect1d(places, mirror.arms, return_indices=True)
        arms[:, own] -= 2 * mirror.direction * mirror.distance[theirs]
    is_wide = steps.shape[1] > len(steps)
    wall = walls.wall_of(grid, faces, places, nodes, arms, fraction, met, longest_span, is_wide)
    return dataclasses.replace(cut, steps=np.where(is_walled, 0, cut.steps), wall=wall)


def _suspects(grid: Grid, reach: int) -> Array:
    """The interior nodes that are near enough to the outside for an arm to reach it."""
    safe = grid.inside if grid.domain.is_convex else grid.interior & ~near_zero(grid.level)
    for axis in () if grid.domain.is_convex else grid.part.split:  # it cannot see the next block
        safe[along(axis, 0)] = safe[along(axis, -1)] = False
    return np.flatnonzero(grid.interior & ~eroded(safe, reach))


def _first_exits(
    grid: Grid, nodes: Array, steps: Array, used: Array, faces: Faces | None
) -> tuple[Array, Array]:
    """For each arm, a fraction of it at which it has left the domain, or 0 if it stays in.

    With it comes whether the arm leaves the box, if it may then go on as its mirror image.
    """
    index, domain = grid.part.index(nodes), faces.domain if faces else grid.domain
    exits = np.zeros((*steps.shape[:2], nodes.size))
    is_beyond = np.zeros(exits.shape, bool)
    last, periodic = np.array(grid.part.shape)[:, None] - 1, list(domain.periodic)
    for arm in np.ndindex(steps.shape[:2]) if nodes.size else ():
        end = index + steps[arm][:, None]
        end[periodic] %= last[periodic]
        clipped = end.clip(0, last)
        is_out = (clipped != end).any(axis=0)
        if faces:
            is_beyond[arm] = used[arm[0]] & is_out
            exits[arm] = used[arm[0]] & ~grid.has_inside(2 * clipped - end)
        else:
            exits[arm] = used[arm[0]] & (is_out | ~grid.has_inside(clipped))
    if not domain.is_convex:
        _cut_at_walls(grid, domain, nodes, steps, used, exits)
    if faces:
        direction, side, owner = np.nonzero(is_beyond)
        starts = np.array(grid.points(nodes[owner]))
        arms = (grid.spacings * steps[direction, side]).T
        closed = mirrors.first_closed_face(faces, starts, arms).clip(1e-30)
        first = np.minimum(closed, np.where(exits[is_beyond] > 0, exits[is_beyond], np.inf))
        exits[is_beyond] = np.where(first < np.inf, first, 0)
    return exits, is_beyond


def _cut_at_walls(
    grid: Grid, domain: Domain, nodes: Array, steps: Array, used: Array, exits: Array
) -> None:
    starts, lengths = np.array(grid.points(nodes)), np.abs(steps[:, 0]).max(axis=1)
    for length in np.unique(lengths):
        chosen = (used & (lengths == length)[:, None])[:, None] & np.ones((2, 1), bool)
        direction, side, owner = np.nonzero(chosen)
        arms = (grid.spacings * steps[direction, side]).T
        stops = thin.first_walls(domain, starts[:, owner], arms, 2 * length)
        # Along a wall the level is 0, and rounding alone would say whether the arm has left.
        almost = starts[:, owner] + (1 - _BEFORE_THE_END) * arms
        slides = np.flatnonzero((np.abs(domain.level(list(almost))) < 1e-9) & (stops == 0))
        if slides.size:
            stops[slides] = ~domain.surrounds(list(almost[:, slides]))
        found = exits[chosen]
        exits[chosen] = np.where((stops > 0) & ((stops < 1) | (found == 0)), stops, found)


def _last_inside(domain: Domain, starts: Array, arms: Array, exits: Array) -> tuple[Array, Array]:
    """The fraction of each arm that is inside, and the point where it ends."""
    lo, hi = domain.bounds.T[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        in_box = np.abs((np.where(arms > 0, hi, lo) - starts) / arms).min(axis=0)
    inside = exits.copy() if isinstance(domain, Unfolded) else np.minimum(in_box, exits)
    if not domain.is_box:
        inside = _bisect(domain.holds, starts, arms, inside)
        if not domain.is_convex:  # an arm that slides along a wall ends where it first meets it
            almost = starts + (1 - _BEFORE_THE_END) * inside * arms
            slides = ~domain.surrounds(list(almost)) & (inside > _BEFORE_THE_END)
            if slides.any():
                inside[slides] = _bisect(
                    domain.surrounds, starts[:, slides], arms[:, slides], inside[slides]
                )
    ends = starts + inside * arms
    if isinstance(domain, Unfolded):
        ends = np.array(domain.folded(ends))
    for face in (lo, hi):
        ends = np.where(np.abs(ends - face) <= domain.rounding / 16, face, ends)
    return inside, ends


def _bisect(holds: Callable[[Points], Array], starts: Array, arms: Array, exits: Array) -> Array:
    found = np.zeros(exits.size)
    for part in (slice(k, k + _IN_CACHE) for k in range(0, exits.size, _IN_CACHE)):
        inside, width = found[part], exits[part]
        start, arm = starts[:, part].copy(), arms[:, part].copy()
        width, trial, points = width.copy(), np.empty(width.size), np.empty(start.shape)
        for _ in range(_BISECTIONS):
            width *= 0.5
            np.multiply(np.add(inside, width, out=trial), arm, out=points)
            points += start
            inside += np.multiply(width, holds(list(points)), out=trial)
    return found


def _projected(grid: Grid, nodes: Array, nearest: Array) -> Array:
    """Improve boundary points near these nodes, by following the normal there from the node."""
    domain = grid.domain
    moves = 1e-4 * grid.h * np.eye(len(nodes))[..., None]
    for _ in range(_PROJECTIONS):
        normal = np.array(
            [domain.level(list(nearest - m)) - domain.level(list(nearest + m)) for m in moves]
        )
        distance = np.linalg.norm(nearest - nodes, axis=0) * (1 + 1e-9)
        arms = normal * distance / (np.linalg.norm(normal, axis=0) + 1e-300)
        nearer = ~domain.contains(list(nodes + arms))
        exits = np.ones(np.count_nonzero(nearer))
        nearest[:, nearer] = _last_inside(domain, nodes[:, nearer], arms[:, nearer], exits)[1]
    return nearest
