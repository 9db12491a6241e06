"""Optimised controls, state constraints and curved or oblique walls, against closed forms.

Constants are parameters, so that one build serves each family.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import i0, i1, j0, jn_zeros, lambertw

from tests.random_sets.judged_case import HEAD, Case, units

SHAPES = """\
b, r, stay = Symbol("b"), sqrt(ξ**2 + η**2), StateConstraint()
disc, square = Ball({x: 0, y: 0}, L), Box({x: (-L, L), y: (-L, L)})
"""


def regulator(random, L, U):
    """The push is at most 1 or has no bound, and no more than 0.9 is needed."""
    q, push = random.uniform(0.2, 1.5), random.choice(["Interval(-1, 1)", "Interval(-oo, oo)"])
    gain = (np.sqrt(1 + 4 * q) - 1) / 2
    text = (
        "square, Isaacs(Control(L**2 / 10, [L * a, L * b], 1, U * (a**2 + b**2 + p * r**2)), "
        f"sup={{a: {push}, b: {push}}}), f=0, g=U * v * (r**2 + 0.4), "
        f"parameters={{p: {q}, v: {gain}}}"
    )
    return 2, text, lambda X, t: U * gain * ((X[0] ** 2 + X[1] ** 2) / L**2 + 0.4)


def saving(random, L, U):
    """A steady income, logarithmic utility, and no borrowing."""
    income, rate = L * random.uniform(0.05, 0.5), random.uniform(0.02, 0.2)
    text = (
        "Box({x: (0, L)}), Isaacs(Control(0, [v - a], p, U * log(a / v)), "
        f"inf={{a: Interval(0, oo)}}), f=0, boundary={{True: stay}}, "
        f"parameters={{v: {income}, p: {rate}}}"
    )

    def truth(X, t):
        spent = -lambertw(-np.exp(-1 - 1e-12 - rate * X[0] / income), -1).real
        return U * (np.log(spent) + 1 / spent - 1) / rate

    return 1, text, truth


def speed_limit(random, L, U):
    """The best speed has no closed form, and near the target a limit holds it down."""
    least = random.uniform(0.3, 1)
    text = (
        "Box({x: (0, L)}), Isaacs(Control(0, [-L * a], 0, U * (1 + cosh(a))), "
        "sup={a: Interval(0, p + 2 * ξ)}), f=0, boundary={x <= 0: 0, True: stay}, "
        f"parameters={{p: {least}}}"
    )
    speeds = least + 2 * (places := np.linspace(0, 1, 20001))
    costs = cumulative_trapezoid(np.minimum.accumulate((1 + np.cosh(speeds)) / speeds), places)
    return 1, text, lambda X, t: U * np.interp(X[0] / L, places, np.r_[0, costs])


def corridor(random, L, U):
    """The final cost falls beyond the wall. Straight paths are best, as Hopf and Lax showed."""
    pull = random.choice([-1, 1]) * random.uniform(0.5, 3)
    text = (
        "Box({x: (-L, L)}), Isaacs(Control(0, [L * a], 0, U * a**2), sup={a: Interval(-oo, oo)}), "
        "f=0, boundary={True: stay}, time={t: (1, 0)}, initial=U * (p * ξ + ξ**2 / 5), "
        f"parameters={{p: {pull}}}"
    )

    def truth(X, t):
        end = ((X[0] / L / (1 - t) - pull / 2) / (1 / (1 - t) + 0.2)).clip(-1, 1)
        return U * (pull * end + end**2 / 5 + (end - X[0] / L) ** 2 / (1 - t))

    return 1, text, truth


def island(random, L, U):
    """The least time to the left shore, round an island."""
    radius = random.uniform(0.25, 0.6)
    text = (
        "Region(r > p, within=square), Isaacs(Control(0, [L * cos(a), L * sin(a)], 0, U), "
        "sup={a: Interval(-pi, pi)}), f=0, boundary={x <= -L: 0, True: stay}, "
        f"parameters={{p: {radius}}}"
    )

    def truth(X, t):
        x, y = X[0] / L, abs(X[1]) / L
        far = np.hypot(x, y).clip(radius)
        arc = radius * (np.pi / 2 - np.arctan2(y, x) - np.arccos(radius / far))
        return U * (1 + np.where((x > 0) & (y < radius), arc + np.sqrt(far**2 - radius**2), x))

    return 2, text, truth


def cooled_disc(random, L, U):
    k, rate = random.uniform(0.5, 4), random.choice([0, 0.3, 5, 200])
    text = (
        "disc, Linear(Control(L**2, discount=p**2)), f=0, boundary={True: Robin(v / L, U / L)}, "
        f"parameters={{p: {k}, v: {rate}}}"
    )
    return 2, text, lambda X, t: U * i0(k * np.hypot(*X) / L) / (k * i1(k) + rate * i0(k))


def insulated_disc(random, L, U):
    """One of Bessel's modes dies away."""
    root = jn_zeros(1, 2)[random.integers(2)]
    text = (
        "disc, Linear(L**2), f=0, boundary={True: Neumann(0)}, time={t: (0, 1 / p**2)}, "
        f"initial=U * (2 + besselj(0, p * r)), parameters={{p: {root}}}"
    )
    return 2, text, lambda X, t: U * (2 + j0(root * np.hypot(*X) / L) * np.exp(-(root**2) * t))


def oblique(random, L, U):
    """An exponential on an ellipse, with the derivative taken up to 50° off the normal."""
    lean, k = random.uniform(-1.2, 1.2), random.uniform(0.5, 2)
    along, across = "(ξ - 2 * v * η)", "(2 * η + v * ξ)"
    flux = f"U / L * p * (0.6 * {along} + 0.8 * {across}) * exp(p * (0.6 * ξ + 0.8 * η))"
    text = (
        "Region(ξ**2 + 2 * η**2 < 0.9, within=square), Linear(Control(L**2, discount=p**2)), f=0, "
        f"boundary={{True: Neumann({flux}, direction=[{along}, {across}])}}, "
        f"parameters={{p: {k}, v: {lean}}}"
    )
    return 2, text, lambda X, t: U * np.exp(k * (0.6 * X[0] + 0.8 * X[1]) / L)


FAMILIES = regulator, saving, speed_limit, corridor, island, cooled_disc, insulated_disc, oblique


def random_case(seed):
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    L, U = units(random, 2)
    dimension, keywords, truth = family(random, L, U)
    text = HEAD.format(length=L, height=U) + SHAPES
    cells = random.integers(40, 90) if dimension == 2 else random.integers(150, 500)
    options = ["--n", int(cells)] if random.random() < 0.7 else []
    return Case(
        family.__name__.replace("_", " "), f"{text}problem = Problem({keywords})\n", options, truth
    )
