"""Fluxes on curved walls, and oblique ones."""

import functools

import numpy as np
import pytest
from scipy.special import i0, i1
from sympy import Abs, Matrix, cos, exp, pi, sin, sqrt, symbols

import codegen
from codegen import Ball, Box, Control, Linear, Neumann, Problem, ProblemError, Pucci, Region, Robin
from tests.support import CUBE, LINE, SQUARE, built, fitted_order, system_of, x, y, z

t, k = symbols("t k")
DISC, BALL, r = Ball({x: 0, y: 0}, 1), Ball({x: 0, y: 0, z: 0}, 1), sqrt(x**2 + y**2)
DECAY, WAVE = Linear(Control(1, discount=1)), exp(x) * cos(2 * y) + x * y
WIDE = Linear(Control([[1, 2.2], [2.2, 5]], discount=1))


def radii(solution):
    return np.sqrt(sum(axis**2 for axis in np.meshgrid(*solution.axes, indexing="ij")))


@functools.cache
def heated_disc():
    return built(DISC, DECAY, f=0, boundary={True: Neumann(1)})


@pytest.mark.parametrize("n", [255, 256])
def test_flux_on_a_disc(n):
    solution = heated_disc().solve(n=n)
    error = np.nanmax(np.abs(solution.u - i0(radii(solution)) / i1(1)))
    assert error < solution.error_estimate < 2e-3 and solution.monotone and not solution.warnings
    assert solution.at(0.6, 0.8) == pytest.approx(i0(1) / i1(1), abs=2e-3)


def test_multigrid_takes_no_more_cycles_at_a_wall():
    held = built(DISC, DECAY, f=1, g=x).solve(n=128, cross_check=False)
    small, large = (heated_disc().solve(n=n, cross_check=False) for n in (128, 512))
    assert large.cycles <= small.cycles and large.cycles / large.iterations <= 2.5
    assert small.cycles / small.iterations <= 2 * held.cycles / held.iterations


def test_disc_in_map_coordinates():
    module = built(Ball({x: 5e5, y: 4e6}, 1), DECAY, f=0, boundary={True: Neumann(1)})
    assert module.solve(n=63).at(5e5, 4e6) == pytest.approx(1 / i1(1), abs=2e-3)


def test_flux_on_a_ball():
    solution = built(BALL, DECAY, f=0, boundary={True: Neumann(1)}).solve(n=33)
    distance = radii(solution)
    assert np.nanmax(np.abs(solution.u - np.e * np.sinh(distance) / distance)) < 0.01


def test_curve_that_meets_mirrors_gives_what_the_whole_disc_does():
    quarter = Region(r < 1, within=Box({x: (0, 1), y: (0, 1)}))
    walls = {(x <= 0) | (y <= 0): Neumann(0), True: Neumann(1)}
    part, whole = built(quarter, DECAY, f=0, boundary=walls).solve(n=20), heated_disc().solve(n=40)
    np.testing.assert_allclose(part.u, whole.u[20:, 20:], atol=1e-5)


CASES = {
    "a wide stencil": (DISC, WIDE, {True: Robin(2)}, 0.85),
    "Pucci": (DISC, Pucci(1, 4), {x > 0: Neumann()}, 0.85),
    "oblique": (DISC, DECAY, {True: Neumann(direction=[x - y, x + y])}, 0.85),
    "an oblique face": (
        SQUARE,
        WIDE,
        {y >= 1: Robin(1, direction=[2, 1]), x >= 1: Neumann()},
        0.85,
    ),
    "a hole": (Region(r > 0.43, within=SQUARE), WIDE, {True: Neumann()}, 0.8),
    "a drift": (DISC, Linear(Control(1, drift=[3, -x])), {y > 0: Neumann()}, 0.85),
    "an inner corner": (Region((x < 0) | (y < 0), within=SQUARE), DECAY, {True: Neumann()}, 1.9),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.every(3)
def test_order(name):
    domain, F, walls, order = CASES[name]
    assert fitted_order(built(domain, F, exact=WAVE, boundary=walls), (24, 48, 96, 192)) > order


@pytest.mark.long
def test_order_of_the_degenerate_equation():
    module = built(DISC, Linear(1), 2, exact=exp(x) + y, boundary={y > 0: Robin(1)})
    assert fitted_order(module, (24, 48, 96)) > 0.8


@pytest.mark.long
def test_monge_ampere_at_a_wall():
    module = built(DISC, codegen.MongeAmpere(), exact=exp(r**2 / 2), boundary={True: Robin(1)})
    assert module.solve(n=32).error < 0.02


@pytest.mark.long
def test_oblique_flux_in_3d():
    walls = {True: Neumann(direction=[x - y / 2, y + x / 2, z])}
    module = built(BALL, DECAY, exact=exp(x / 2) + y * z, boundary=walls)
    assert fitted_order(module, (10, 20, 40)) > 0.8


@pytest.mark.parametrize(
    ("domain", "direction"),
    [
        (Region(x**2 > 0.3, within=LINE), None),
        (Region(x + 2 * y < 0.7, within=SQUARE), None),
        (Region(r > 0.43, within=Box({x: (-1, 1), y: (-1, 1)}, periodic=[y])), [-x - y, x - y]),
        (CUBE, [1, 0.5, -0.3]),
    ],
)
@pytest.mark.every(2)
def test_a_plane_is_exact(domain, direction):
    condition = x >= 1 if domain is CUBE else abs(x) < 0.9
    if direction is None and len(domain.coordinates) == 2:
        condition = (x + 2 * y >= 0.7) & (abs(x) < 1)
    F = Linear(Control(1, drift=[2, 0, 1][: len(domain.coordinates)], discount=1))
    module = built(domain, F, exact=2 + 3 * x, boundary={condition: Robin(2, direction=direction)})
    assert module.solve(n=13, tol=1e-10).error < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_rows_are_those_of_a_monotone_scheme(seed):
    random = np.random.default_rng(seed)
    walls = {True: Robin(1 + x, y, direction=[x - k * y, y + k * x])}
    F = Linear(Control([[1, 1.2], [1.2, 2]], drift=[t * y, -t]))
    module = built(DISC, F, f=1, boundary=walls, parameters={k: 0, t: 0})
    given = {k: random.uniform(-1.7, 1.7), t: random.choice([0.1, 3, 100])}
    system = system_of(module, given, n=int(random.integers(15, 60)))
    system.row_scales(system.discrete.iterate())
    assert system.matrix.planes[:, system.space.mask].min() > -1e-6


def test_heat_that_a_pulse_brings_in_stays_in():
    pulse = codegen.Neumann((1 + x) * exp(-200 * (t - 0.3) ** 2))
    module = built(DISC, Linear(1), f=0, boundary={True: pulse}, time={t: (0, 6)}, initial=0)
    solution = module.solve(n=47)
    assert np.nanmax(np.abs(solution.u / (2 * np.sqrt(np.pi / 200)) - 1)) < 0.01


@pytest.mark.long
def test_direction_that_turns_with_time():
    walls = {y >= 1: Neumann(direction=[sin(pi * t), 1])}
    module = built(SQUARE, Linear(1), exact=t + 2 * x - y, boundary=walls, time={t: (0, 1)})
    assert module.solve(n=10, dt=0.1).error < 1e-7


def test_checks_pass_at_a_wall():
    problem = Problem(DISC, WIDE, f=1, boundary={True: Robin(1, x, Matrix([x - y, x + y]))})
    assert codegen.check(problem, n=20).passed


@pytest.mark.parametrize(
    ("domain", "flux", "message"),
    [
        (DISC, Neumann(0, [1, 0]), "must point out of the domain"),
        (DISC, Neumann(0, [x / 30 - y, y / 30 + x]), "within 60° of the normal"),
        (DISC, Neumann(0, [1, 0, 0]), "has 3 entries"),
        (Region((Abs(y) > 0) | (x < 0), within=SQUARE), Neumann(0), "has no thickness"),
    ],
)
@pytest.mark.parametrize("n", [16, 17])
def test_refusals(domain, flux, message, n):
    with pytest.raises(ProblemError, match=message):
        built(domain, DECAY, f=1, boundary={True: flux}).solve(n=n)
