"""Seeded specs with no diffusion, in whole or in part, each with an answer from geometry.

Shapes are written in ξ and η, which run from 0 to 1. Speeds are in units of L / U.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull

from tests.random_sets.judged_case import HEAD, Case, units

SQUARE = "Box({x: (0, L), y: (0, L)})"
CIRCLE = np.array([np.cos(turns := np.linspace(0, 2 * np.pi, 1441)), np.sin(turns)])


def _member(velocity, more="cost=1", A=0):
    return f"Control({A}, drift=[{', '.join(f'L / U * ({b})' for b in velocity)}], {more})"


def _island(random):
    centre, radius = random.uniform(0.3, 0.7, 2).round(2), round(random.uniform(0.06, 0.15), 3)
    distance = f"sqrt((ξ - {centre[0]})**2 + (η - {centre[1]})**2)"
    return (
        f"Region({distance} > {radius}, within={SQUARE})",
        f"{distance} <= {radius}",
        centre,
        radius,
    )


def _is_on_a_wall(points):
    return np.any([np.abs(np.abs(x - 0.5) - 0.5) < 1e-9 for x in points], axis=0)


def _least_time(random):
    """To an island, in a straight line: the least over its shore of the velocities' gauge."""
    domain, shore, centre, radius = _island(random)
    if random.random() < 0.5:
        current = (random.uniform(0, 0.7) * CIRCLE[:, random.integers(1440)]).round(2)
        member, discount = [f"cos(a) + {current[0]}", f"sin(a) + {current[1]}"], 0
        F, velocities = (
            f"Isaacs({_member(member)}, sup={{a: Interval(-pi, pi)}})",
            CIRCLE.T + current,
        )
    else:
        count, discount = random.integers(4, 8), random.choice([0, 0, 2.5])
        angles = (
            2
            * np.pi
            * (np.arange(count) + random.uniform(-0.2, 0.2, count) + random.random())
            / count
        )
        velocities = (random.uniform(0.6, 1.5, count) * [np.cos(angles), np.sin(angles)]).T.round(2)
        members = (_member(b, f"cost=1, discount={discount} / U") for b in velocities)
        F = f"Bellman([{', '.join(members)}])"
    faces = ConvexHull(velocities).equations
    normals = faces[:: 1 + len(faces) // 400, :2] / -faces[:: 1 + len(faces) // 400, 2:]
    normals = np.vstack(
        [
            a + share * (b - a)
            for a, b in _edges(normals)
            for share in np.linspace(0, 1, 1 + 800 // len(normals))
        ]
    )

    def truth(points, _):
        # By duality, the time is the greatest over the polar set's boundary.
        ways = centre[:, None] - np.array(points)
        time = (normals @ ways - radius * np.linalg.norm(normals, axis=1)[:, None]).max(0).clip(0)
        time = -np.expm1(-discount * time) / discount if discount else time
        return np.where(_is_on_a_wall(points), np.nan, time)

    # A wall that is dear to touch. Where the straight line needs no wall, it changes nothing.
    return f"{domain}, {F}, f=0, boundary={{{shore}: 0, True: 40 * U}}", truth


def _edges(corners):
    ordered = corners[np.arctan2(corners[:, 1], corners[:, 0]).argsort()]
    return zip(ordered, np.roll(ordered, 1, axis=0), strict=True)


def _eikonal(random):
    """From a corner, into two layers: Fermat's least time over the place of crossing."""
    depth, slowness = round(random.uniform(0.3, 0.7), 3), round(random.uniform(1, 3), 2)
    power, sign = random.choice([1, 2]), random.choice([1, -1])
    crossings = np.linspace(0, 1, 2001)[:, None]

    def truth(points, _):
        x, y = points
        bent = np.hypot(crossings, depth) + slowness * np.hypot(x - crossings, y - depth)
        return sign * np.where(y <= depth, np.hypot(x, y), bent.min(axis=0))

    f = f"{sign} * (U / L * Piecewise((1, η < {depth}), ({slowness}, True)))**{power}"
    walls = "boundary={Eq(x, 0) & Eq(y, 0): 0, True: Neumann(0)}"
    return f"{SQUARE}, Linear(0), hamiltonian=Slope(p, {sign} * p**{power}), f={f}, {walls}", truth


def _routing(random):
    """To the side ξ = 0, round walls that rise and hang in turn: Dijkstra's on what is in sight."""
    count = random.integers(1, 4)
    lefts = ((np.arange(count) + random.uniform(0.4, 0.6, count)) / (count + 0.3)).round(3)
    rises, lengths = np.arange(count) % 2 == 0, random.uniform(0.45, 0.75, count).round(3)
    walls = [
        (left, left + 0.071, -1 if up else 1 - length, length if up else 2)
        for left, up, length in zip(lefts, rises, lengths, strict=True)
    ]
    outside = " & ".join(
        f"((ξ < {a}) | (ξ > {b:.4f}) | (η < {c:.4f}) | (η > {d}))" for a, b, c, d in walls
    )
    tips = np.array([(x, d if c < 0 else c) for a, b, c, d in walls for x in (a, b)]).T

    def lengths_in_sight(starts, ends):
        is_clear = True
        for a, b, c, d in walls:  # clip each segment to the wall's inside
            with np.errstate(all="ignore"):
                times = [
                    np.sort([(lo + 1e-9 - p) / (q - p), (hi - 1e-9 - p) / (q - p)], axis=0)
                    for p, q, lo, hi in zip(starts, ends, (a, c), (b, d), strict=True)
                ]
            first = np.fmax(np.fmax(times[0][0], times[1][0]), 0)
            is_clear &= first >= np.fmin(np.fmin(times[0][1], times[1][1]), 1)
        return np.where(is_clear, np.hypot(*(ends - starts)), np.inf)

    def to_the_side(points):
        return lengths_in_sight(points, points * [[0], [1]])

    graph = np.full((tips.shape[1] + 1,) * 2, np.inf)
    graph[1:, 1:] = lengths_in_sight(*np.broadcast_arrays(tips[..., None], tips[:, None]))
    graph[0, 1:] = to_the_side(tips)
    from_tips = dijkstra(graph, directed=False, indices=0)[1:, None]

    def truth(points, _):
        points = np.array(points)
        by_tips = (
            lengths_in_sight(*np.broadcast_arrays(points[:, None], tips[..., None])) + from_tips
        )
        near = [
            np.maximum(
                abs(points[0] - (a + b) / 2) - (b - a) / 2,
                abs(points[1] - (c + d) / 2) - (d - c) / 2,
            )
            for a, b, c, d in walls
        ]
        is_held = _is_on_a_wall(points) | (np.min(near, axis=0) < 1e-9)
        return np.where(is_held, np.nan, np.minimum(to_the_side(points), by_tips.min(axis=0)))

    F = random.choice(
        [
            "Linear(0), hamiltonian=Slope(p, p * L / U), f=1",
            f"Isaacs({_member(['cos(a)', 'sin(a)'])}, sup={{a: Interval(-pi, pi)}}), f=0",
        ]
    )
    return f"Region({outside}, within={SQUARE}), {F}, boundary={{x <= 0: 0, True: 40 * U}}", truth


def _game(random):
    """One player rows to ξ = 0 in a current that varies, and the other picks the worse wind."""
    wind, swirl = round(random.uniform(0, 0.5), 2), round(random.uniform(0, 0.4), 2)
    noise = random.choice([0, 0.01, 0.3])  # across the way, which changes nothing
    rows = [
        [
            _member([f"{a} + {w} + {swirl} * sin(5 * ξ)", b], A=f"diag(0, {noise} * L**2 / U)")
            for w in ([wind, -wind] if wind > 0.1 else [wind])
        ]
        for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    fine = np.linspace(0, 1, 20_001)
    times = np.r_[
        0, np.cumsum(np.diff(fine) / (1 - wind - swirl * np.sin(5 * (fine[1:] - 2.5e-5))))
    ]
    F = f"Isaacs([{', '.join('[' + ', '.join(row) + ']' for row in rows)}])"
    walls = "boundary={x <= 0: 0, True: Neumann(0)}"
    return f"{SQUARE}, {F}, f=0, {walls}", lambda points, _: np.interp(points[0], fine, times)


def _envelope(random):
    """The lower faces of the convex hull of a well that is the same along η, or of its opposite."""
    k, phase, tilt = (round(random.uniform(*span), 2) for span in ((5, 14), (0, 6), (-1, 1)))
    d, sign, fine = random.choice([1, 2]), random.choice([1, -1]), np.linspace(0, 1, 20_001)
    well = np.sin(k * fine + phase) / 4 + tilt * fine + 2 * (fine - 0.5) ** 2
    corners = np.sort(ConvexHull(np.c_[np.r_[fine, 0.5], np.r_[well, 1e6]]).vertices)[:-1]
    psi = f"{sign} * U * (sin({k} * ξ + {phase}) / 4 + {tilt} * ξ + 2 * (ξ - 0.5)**2)"
    F = "Pucci(0, 1), upper" if sign > 0 else "Pucci(0, 1, 'inf'), lower"
    domain = "Box({x: (0, L)})" if d == 1 else "Box({x: (0, L), y: (0, L)}, periodic=[y])"

    def truth(points, _):
        return sign * np.interp(points[0], fine[corners], well[corners])

    return f"{domain}, {F}={psi}, f=0, g={psi}", truth


def _reach(random):
    """The set that can be reached from an island, as a level set: Hopf and Lax's formula."""
    _, _, centre, radius = _island(random)
    current = random.uniform(-0.3, 0.3, 2).round(2) * random.choice([0, 1])
    start = f"U * (Min(sqrt((ξ - {centre[0]})**2 + (η - {centre[1]})**2), 0.2) - {radius})"

    def truth(points, t):
        ways = np.array(points) - (centre - current * t)[:, None]
        return np.minimum((np.hypot(*ways) - t).clip(0), 0.2) - radius

    F = f"Linear({_member(current, 'cost=0')}), hamiltonian=Slope(p, p * L / U)"
    walls = "boundary={True: Neumann(0)}, time={t: (0, 0.07 * U)}"
    return f"{SQUARE}, {F}, f=0, initial={start}, {walls}", truth


FAMILIES = {
    "least time": _least_time,
    "an eikonal equation": _eikonal,
    "routing": _routing,
    "a game": _game,
    "an envelope": _envelope,
    "reachability": _reach,
}


def random_case(seed):
    """The problem with this seed, and the options to run it with."""
    random = np.random.default_rng([3, seed])
    family = list(FAMILIES)[seed % len(FAMILIES)]
    length, height = units(random, 2)
    arguments, truth = FAMILIES[family](random)
    return Case(
        family,
        HEAD.format(length=length, height=height) + f"problem = Problem({arguments})\n",
        [] if random.random() < 0.4 else ["--n", random.integers(45, 150)],
        lambda points, t: height * truth([x / length for x in points], t and t / height),
    )
