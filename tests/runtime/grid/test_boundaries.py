"""Parts of the boundary, fluxes, periodic axes, unequal spacings and vanishing diffusion."""

import numpy as np
import pytest
from sympy import Eq, Max, cos, exp, pi, sin, sqrt, symbols

import codegen
from codegen import (
    Ball,
    Bellman,
    Box,
    Control,
    Linear,
    MongeAmpere,
    Neumann,
    Problem,
    ProblemError,
    Pucci,
    Region,
    Robin,
    Slope,
)
from tests.support import CUBE, LINE, SQUARE, built, example, fitted_order, x, y, z

p, a = symbols("p a")
SADDLE, DISC = exp(x / 2) * cos(y + 0.3) + x * y / 3, Ball({x: 0, y: 0}, 1)
UNIT, MIXED, WIDE = Box({x: (0, 1), y: (0, 1)}), [[2, 0.7], [0.7, 1]], [[1, 1.9], [1.9, 4]]
FLUXES = {Eq(x, 1): Neumann(), Eq(y, 1): Robin(2), Eq(y, -1): Neumann()}
SOLID = Linear([[2, 0.5, 0.3], [0.5, 2, 0.4], [0.3, 0.4, 1]])
RING = Box({x: (0, 2 * pi), y: (0, 2 * pi)}, periodic=[x])
CASES = {
    "Robin in 1D": Problem(
        LINE, Linear(Control(1, [2])), exact=exp(x), boundary={x >= 1: Robin(3)}
    ),
    "corners": Problem(SQUARE, Linear(MIXED), exact=SADDLE, boundary=FLUXES),
    "a wide stencil": Problem(SQUARE, Linear(WIDE), exact=SADDLE, boundary=FLUXES),
    "Pucci and θ": Problem(SQUARE, Pucci(1, 3), 1, SADDLE + 3 * x, boundary=FLUXES),
    "3D": Problem(CUBE, SOLID, exact=SADDLE * exp(z / 3), boundary=FLUXES | {z >= 1: Neumann()}),
    "periodic": Problem(RING, Linear(WIDE), exact=sin(x + y), boundary={y <= 0: Robin(1)}),
    "diffusion one way": Problem(SQUARE, Linear([[1, 0], [0, 0]]), exact=SADDLE),
    "diffusion on a part": Problem(
        SQUARE, Linear(Control(Max(x, 0) ** 2, discount=1)), exact=SADDLE
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.every(3)
def test_order_two_and_the_checks(name):
    cells = [9, 18] if name == "3D" else [21, 42, 84]
    assert fitted_order(codegen.build(CASES[name]), cells) > 1.85
    assert codegen.check(CASES[name], n=cells[0]).passed


def test_multigrid_costs_what_it_does_with_values():
    def cycles(**more):
        module = built(
            RING if more else Box(dict.fromkeys((x, y), (0, 2 * pi))),
            Linear(MIXED),
            f=sin(x),
            g=0,
            **more,
        )
        return [
            module.solve(n=n, scheme="centred", cross_check=False).cycles for n in (64, 255, 512)
        ]

    assert max(cycles(boundary={y <= 0: Neumann(1)})) <= max(cycles()) + 4


def test_cooled_plate_against_its_series():
    # 0.3 by 0.05 metres, held at 400 K at one end, and losing heat through its top.
    walls = {x <= 0: 400, y >= 0.05: Robin(20, 20 * 300), True: Neumann(0)}
    solution = built(Box({x: (0, 0.3), y: (0, 0.05)}), Linear(1), f=0, boundary=walls).solve()
    roots = np.pi * np.arange(200)
    for _ in range(60):  # of μ tan μ = 1
        roots = (roots + np.pi * np.arange(200) + np.arctan2(1, roots)) / 2
    amplitudes = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots))
    decay = (np.exp(-2 * roots) + np.exp(-10 * roots)) / (1 + np.exp(-12 * roots))
    expected = 300 + 100 * amplitudes @ (decay * np.cos(0.4 * roots))
    assert solution.at(0.1, 0.02) == pytest.approx(expected, abs=5e-3)
    assert solution.spacings[0] > solution.spacings[1] == 0.05 / (solution.u.shape[1] - 1)


def test_symmetry_walls_of_a_region_give_a_quarter_of_the_whole():
    quarter = Region(x**2 + y**2 <= 1, within=UNIT)
    part = built(quarter, Linear(1), 1, f=1, g=0, boundary={(x <= 0) | (y <= 0): Neumann(0)})
    whole = built(DISC, Linear(1), 1, f=1, g=0).solve(n=60, scheme="centred")
    np.testing.assert_allclose(part.solve(n=30).u, whole.u[30:, 30:], atol=1e-6)


def test_first_condition_that_holds_is_taken():
    u = built(UNIT, Linear(1), f=0, g=3, boundary={x <= 0: 1, x <= 0.5: 2}).solve(n=8).u
    assert (u[0] == 1).all() and (u[1:5, 0] == 2).all() and (u[5:, 0] == 3).all()


@pytest.mark.parametrize("n", [16, 33])
def test_torus_against_the_discrete_fourier_mode(n):
    torus = Box({x: (0, 1), y: (0, 1)}, periodic=[x, y])
    s = built(torus, Linear(Control(1, discount=2)), f=cos(2 * pi * (x - 2 * y) + 1)).solve(n=n)
    symbol = 2 + 4 * n**2 * (np.sin(np.pi / n) ** 2 + np.sin(2 * np.pi / n) ** 2)
    phase = 2 * np.pi * (s.axes[0][:, None] - 2 * s.axes[1]) + 1
    np.testing.assert_allclose(s.u, np.cos(phase) / symbol, atol=1e-9)


def test_euler_takes_a_large_robin_coefficient():
    module = built(LINE, Linear(1), f=0, g=0, boundary={x >= 1: Robin(1e4, 1e4)})
    assert module.solve(n=10, solver="euler").u[-1] == pytest.approx(2e4 / (1 + 2e4), abs=1e-7)


@pytest.mark.parametrize("name", ["isaacs_2d", "pucci_disc"])
def test_unequal_spacings_for_the_papers_equation(name):
    coarse, fine = (example(name).solve(n=(3 * k, 2 * k)) for k in (20, 40))
    assert fine.u.shape == (121, 81) and fine.scheme == "centred"
    assert coarse.error / fine.error > 3.2
    with pytest.raises(ProblemError, match="one spacing"):
        example(name).solve(n=(30, 20), scheme="monotone")


def test_monge_ampere_on_a_long_box():
    long = Box({x: (0, 5), y: (0, 1)})
    solution = built(long, MongeAmpere(), exact=exp((x**2 / 25 + y**2) / 2)).solve()
    assert solution.u.shape[1] > 60 and solution.error < 2e-5


def test_face_that_needs_no_datum_reads_none():
    # The drift points in at x = 0 and y = 0, so u is the time that it takes to leave.
    F = Linear(Control(0, drift=[1, 0.5], cost=1))
    solution = built(UNIT, F, f=0, g=1e6, boundary={(x >= 1) | (y >= 1): 0}).solve()
    exact = np.minimum(1 - solution.axes[0][:, None], 2 * (1 - solution.axes[1]))
    assert np.abs(solution.u - exact).max() < solution.error_estimate < 0.15
    assert solution.at(0, 0) == pytest.approx(1, abs=1e-4)


def test_least_time_with_no_noise_is_the_distance():
    F = Bellman([Control(0, drift=[b], cost=1) for b in (1, -2)])
    solution = built(LINE, F, f=0, g=0).solve(n=99)
    axis = solution.axes[0]
    np.testing.assert_allclose(solution.u, np.minimum(1 - axis, (1 + axis) / 2), atol=1e-9)


def test_eikonal_equation():
    solution = built(DISC, Linear(0), hamiltonian=Slope(p, p), f=1, g=0).solve(n=81)
    error = np.nanmax(np.abs(solution.u - 1 + np.hypot(*np.meshgrid(*solution.axes))))
    assert error < solution.error_estimate < 0.08


@pytest.mark.parametrize("F", [Linear([[1, sqrt(2)], [sqrt(2), 2]]), Pucci(0, 1)])
def test_direction_beyond_reach_gets_diffusion_that_vanishes(F):
    coarse, fine = (built(DISC, F, exact=SADDLE).solve(n=n) for n in (20, 100))
    assert "Diffusion of up to" in fine.warnings[0]
    assert fine.error < min(coarse.error / 3, fine.error_estimate)
    assert (
        "Degenerate elliptic"
        in codegen.check(Problem(DISC, F, exact=SADDLE), n=20).checks[0].detail
    )


def test_parameter_may_take_the_diffusion_away():
    module = built(LINE, Linear(Control(a, drift=[1])), f=1, g=0, parameters={a: 1})
    solution = module.solve(parameters={a: 0})
    np.testing.assert_allclose(solution.u, 1 - solution.axes[0], atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"boundary": {True: Neumann(0)}}, "not unique.*add a discount"),
        ({"F": Linear(Max(x, 0))}, "not unique: from x = -1"),
        ({"boundary": {x > 2: 1}}, "x > 2 matches no part"),
        ({"boundary": {x >= 0: 1, x >= 1: 2}}, "x >= 1 matches no part"),
        ({"domain": RING, "boundary": {x <= 0: 1, y <= 0: 0}, "g": None}, "needs a datum"),
        ({"boundary": {x >= 1: Robin(y, 0)}}, "Robin's a is -0.875"),
        ({"boundary": {x >= 1: Neumann()}}, "has no value"),
        ({"boundary": {x == 1: 0}}, r"write Eq\(x, 0\)"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ProblemError, match=message):
        built(**{"domain": SQUARE, "F": Linear(1), "f": 1, "g": 0} | keywords).solve(n=16)
