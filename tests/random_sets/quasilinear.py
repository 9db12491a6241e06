"""Equations written out, whose coefficients follow u or Du or jump, with closed forms for answers.

Constants are parameters, so that one build serves each family.
"""

import numpy as np

from tests.random_sets.judged_case import HEAD, Case, units

UNKNOWN = """\
u = Function("u")({arguments})
Du, r = gradient(u), sqrt(ξ**2 + η**2)
disc, square = Ball({{x: 0, y: 0}}, L), Box({{x: (-L, L), y: (-L, L)}})
"""


def torsion(random, L, U):
    p = random.uniform(1.5, 7)
    text = (
        "disc, equation=Eq(-divergence((L * Du.norm() / U) ** (p - 2) * Du), a), g=0, "
        f"parameters={{p: {p}, a: {U / L**2}}}"
    )
    top = U * (p - 1) / p * 2 ** (-1 / (p - 1))
    return "x, y", text, lambda X, t: top * (1 - (np.hypot(*X) / L) ** (p / (p - 1)))


def drop(random, L, U):
    """A cap of a sphere."""
    radius = L / random.uniform(0.2, 0.9)
    text = (
        "disc, equation=divergence(Du / sqrt(1 + Du.dot(Du))) + a, g=U, "
        f"parameters={{a: {2 / radius}}}"
    )
    rim = np.sqrt(radius**2 - L**2)
    return "x, y", text, lambda X, t: U + np.sqrt(abs(radius**2 - np.hypot(*X) ** 2)) - rim


def kirchhoff(random, L, U):
    """e^(a u) is harmonic."""
    a, wave = random.choice([-1, 1]) * random.uniform(0.3, 3) / U, random.uniform(0.5, 2)
    text = (
        f"{random.choice(['disc', 'square'])}, equation=divergence(exp(a * u) * Du), "
        f"g=log(1.1 + sin(p * ξ) * exp(p * (η - 1))) / a, parameters={{a: {a}, p: {wave}}}"
    )

    def truth(X, t):
        return np.log(1.1 + np.sin(wave * X[0] / L) * np.exp(wave * (X[1] / L - 1))) / a

    return "x, y", text, truth


def wall(random, L, U):
    """Layers in series, with a heat flux at one end."""
    edges = np.r_[0, np.sort(random.uniform(0, L, random.integers(1, 5))), L]
    k = 10 ** random.uniform(-2, 2, edges.size - 1)
    pieces = ", ".join(f"({own}, x < {edge})" for own, edge in zip(k, edges[1:-1], strict=False))
    sides = "{x: (0, L)}", "{x: (0, L), y: (0, L / 3)}, periodic=[y]"
    dimension = random.integers(1, 3)
    text = (
        f"Box({sides[dimension - 1]}), equation=divergence(Piecewise({pieces}, ({k[-1]}, True)) "
        "* Du), boundary={x <= 0: U, x >= L: Neumann(U / L)}"
    )
    values = U + np.r_[0, np.cumsum(np.diff(edges) / k)] * k[-1] * U / L
    return ("x", "x, y")[dimension - 1], text, lambda X, t: np.interp(X[0], edges, values)


def porous_medium(random, L, U):
    """Barenblatt's front, from the time 1."""
    m = random.uniform(1.5, 4)
    rate, shape = 1 / (m + 1), (m - 1) / (2 * m * (m + 1))
    text = (
        "Box({x: (-2.5 * L, 2.5 * L)}), g=0, time={t: (1, 4)}, "
        "equation=Eq(u.diff(t), divergence(L**2 * p * (u / U) ** (p - 1) * Du)), "
        f"initial=U * ({shape} * Max(1 - ξ**2, 0)) ** {1 / (m - 1)}, parameters={{p: {m}}}"
    )

    def truth(X, t):
        return U * t**-rate * (shape * (1 - (X[0] / L * t**-rate) ** 2).clip(0)) ** (1 / (m - 1))

    return "x, t", text, truth


def burgers(random, L, U):
    """A viscous shock that travels."""
    width, speed = L * 10 ** random.uniform(-2, -0.7), U * random.uniform(-0.4, 0.4)
    wave = f"{speed} - U * tanh((x - {speed} * t) / {width})"
    text = (
        "Box({x: (-L, L)}), equation=Eq(u.diff(t) + divergence([u**2 / 2]), a * laplacian(u)), "
        f"g={wave}, initial={wave}, time={{t: (0, L / U)}}, parameters={{a: {U * width / 2}}}"
    )
    return "x, t", text, lambda X, t: speed - U * np.tanh((X[0] - speed * t) / width)


def circles(random, L, U):
    """Any function of r² + 2 t moves by curvature."""
    wave = random.uniform(0.5, 3)
    profile = f"U * cos({wave} * (r**2 + 2 * t / L**2))"
    text = (
        "disc, equation=Eq(u.diff(t), Du.norm() * divergence(Du / Du.norm())), "
        f"g={profile}, initial={profile}, time={{t: (0, L**2 / 10)}}"
    )
    return "x, y, t", text, lambda X, t: U * np.cos(wave * (X[0] ** 2 + X[1] ** 2 + 2 * t) / L**2)


def metric(random, L, U):
    """The time to a wall, at one speed along x and another along y."""
    ratio = 10 ** random.uniform(-0.7, 0.7)
    text = (
        "square, equation=Eq(sqrt(u.diff(x) ** 2 + (a * u.diff(y)) ** 2), U / L), g=0, "
        f"parameters={{a: {ratio}}}"
    )
    return "x, y", text, lambda X, t: U * np.minimum(L - abs(X[0]), (L - abs(X[1])) / ratio) / L


FAMILIES = torsion, drop, kirchhoff, wall, porous_medium, burgers, circles, metric


def random_case(seed):
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    L, U = units(random, 2)
    arguments, keywords, truth = family(random, L, U)
    text = HEAD.format(length=L, height=U) + UNKNOWN.format(arguments=arguments)
    cells = random.integers(40, 90) if "y" in arguments else random.integers(150, 500)
    options = ["--n", int(cells)] if random.random() < 0.7 else []
    return Case(
        family.__name__.replace("_", " "), f"{text}problem = Problem({keywords})\n", options, truth
    )
