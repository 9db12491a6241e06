"""Conductivities that jump: the flux is continuous, wherever the interface falls."""

import numpy as np
import pytest
from scipy.integrate import quad
from sympy import (
    Abs,
    Eq,
    Function,
    Heaviside,
    Mod,
    Piecewise,
    cos,
    cosh,
    exp,
    lambdify,
    sinh,
    symbols,
)

import codegen
from codegen import Box, Neumann, Problem, ProblemError, Robin, divergence, gradient
from tests.support import SQUARE, built, fitted_order, x, y

t = symbols("t")
U, UNIT = Function("u"), Box({x: (0, 1)})
w, u = U(x), U(x, y)


def conduction(k, unknown=w):
    return -divergence(k * gradient(unknown))


@pytest.mark.parametrize(
    "equation",
    [
        conduction(Piecewise((1, x < 0.3), (1000, True))),
        conduction(1 + 999 * Heaviside(x - 0.3)),
        ((1 + 999 * Heaviside(x - 0.3)) * w.diff(x)).diff(x),
    ],
)
def test_two_layers_are_exact_with_the_interface_on_a_node_or_not(equation):
    for n in (10, 33):
        solution = built(UNIT, equation=equation, g=x).solve(n=n, cross_check=False)
        exact = np.interp(solution.axes[0], [0, 0.3, 1], [0, 0.3 / 0.3007, 1])
        np.testing.assert_allclose(solution.u, exact, atol=1e-8)


@pytest.mark.parametrize("wall", [Neumann(2), Robin(3, 2 + 3 * (0.026 + 2 * 0.987 / 50))])
def test_coating_within_the_first_cell_of_a_flux(wall):
    k = Piecewise((1, x < 0.013), (50, True))
    solution = built(UNIT, equation=conduction(k), boundary={x <= 0: wall}, g=0).solve(n=10)
    assert solution.u[0] == pytest.approx(0.026 + 2 * 0.987 / 50, abs=1e-8)


def test_layers_that_vary_smoothly_within_are_of_second_order():
    k = Piecewise((1 + x, x < 0.37), (20 * exp(x), True))
    module, value = built(UNIT, equation=Eq(conduction(k), 1), g=0), lambdify(x, k)

    def integral(power, end):
        return quad(lambda s: s**power / value(s), 0, end, points=[0.37])[0]

    exact = integral(1, 1) / integral(0, 1) * integral(0, 0.5) - integral(1, 0.5)
    for n in (32, 128, 512):
        assert module.solve(n=n).u[n // 2] == pytest.approx(exact, abs=0.1 / n**2)


def test_laminate_finer_than_the_grid_has_the_harmonic_mean():
    k = Piecewise((1, Mod(x, 0.01) < 0.005), (9, True))
    solution = built(UNIT, equation=Eq(conduction(k), 1), g=0).solve(n=33)
    assert solution.at(0.5) == pytest.approx(1 / 8 / 1.8, rel=5e-3)


K = Piecewise((5, x < 0.21), (1, True))
FLAT = (cosh(x - 0.21) + sinh(x - 0.21) / K) * cos(y)


@pytest.mark.parametrize("data", [{"f": 0, "exact": FLAT}, {"exact": FLAT * cos(y)}])
def test_flat_interface_is_of_second_order(data):
    module = built(SQUARE, equation=conduction(K, u), boundary={y >= 1: Neumann()}, **data)
    assert fitted_order(module, (16, 32, 64, 128)) > 1.7


def test_round_inclusion():
    squared = x**2 + y**2
    exact = Piecewise((2 * x / 101, squared < 0.25), (x - 99 / 404 * x / squared, True))
    k = Piecewise((100, squared < 0.25), (1, True))
    problem = Problem(SQUARE, equation=conduction(k, u), exact=exact, f=0)
    solution = codegen.build(problem).solve(n=64)
    assert solution.error < min(1e-3, solution.error_estimate) and solution.monotone


def test_strip_between_the_nodes_still_conducts():
    """Its conductance is 2. With waves along it, u is a cosh and a sinh on each side."""
    k = Piecewise((500, Abs(y) < 0.002), (1, True))
    box = Box({x: (0, 2 * np.pi), y: (-1, 1)}, periodic=[x])
    solution = built(box, equation=conduction(k, u), g=cos(x)).solve(n=(64, 33))
    exact = np.exp(0.5 - 1)
    assert solution.at(0, 0.5) == pytest.approx(exact, abs=3e-3)
    with pytest.raises(ProblemError, match="thinner than a cell"):
        built(box, equation=conduction(k, u) + u.diff(x), g=cos(x)).solve(n=(64, 33))


@pytest.mark.long
def test_layers_with_a_conductivity_that_follows_u():
    """u + u³ / 3 is linear in each layer."""
    solution = built(UNIT, equation=conduction(K * (1 + w**2)), g=3 * x).solve(n=40)
    exact = np.interp(solution.axes[0], [0, 0.21, 1], [0, 12 * 0.042 / 0.832, 12])
    np.testing.assert_allclose(solution.u + solution.u**3 / 3, exact, atol=2e-2)


def test_exact_solution_must_keep_its_flux():
    with pytest.raises(ProblemError, match="has a kink"):
        built(SQUARE, equation=conduction(K, u), exact=Abs(x - 0.21)).solve(n=8)


def test_jump_that_diff_has_dropped_is_warned_of():
    solution = built(UNIT, equation=(K * w.diff(x)).diff(x), g=x).solve()
    assert "divergence(k * gradient(u))" in solution.warnings[0]
