"""Curved boundaries, holes, corners, and boxes that h does not divide."""

import numpy as np
import pytest
import sympy
from sympy import Rational, atan2, sin, sqrt

from codegen import Ball, Box, CodegenWarning, Linear, ProblemError, Region
from tests.support import LINE, SLOPE, SQUARE, built, example, fitted_order, x, y

r2 = x**2 + y**2
DISC = Ball({x: 0, y: 0}, 1)
MIXED = Linear([[2, 1], [1, 2]])
SHAPES = {
    "disc": DISC,
    "shifted disc": Ball({x: 0.3, y: -2}, 0.77),
    "annulus": Region((r2 < 1) & ~(r2 <= 0.16), within=SQUARE),
    "L": Region((x < 0) | (y < 0), within=SQUARE),
    "two discs": Region(
        ((x - 0.5) ** 2 + y**2 < 0.16) | ((x + 0.5) ** 2 + y**2 <= 0.16), within=SQUARE
    ),
    "whole box": Region(True, within=SQUARE),
    "triangle": Region(x + y <= 0, within=SQUARE),
    "undivided box": Box({x: (-1, 1), y: (0, sqrt(2))}),
}


@pytest.mark.parametrize(("scheme", "order"), [("monotone", 0.8), ("second-order", 1.7)])
def test_orders_with_a_g_that_is_right_only_on_the_boundary(scheme, order):
    disc = built(DISC, MIXED, 2, exact=SLOPE, g=SLOPE + 3 * (1 - r2))
    for module in (disc, example("annulus")):
        assert fitted_order(module, (32, 64, 128, 256), scheme=scheme) >= order


@pytest.mark.parametrize("shape", SHAPES)
def test_cut_arms_are_exact_on_quadratics(shape):
    module = built(SHAPES[shape], MIXED, exact=x**2 - 3 * x * y + 2 * y**2 + x)
    for n in (10, 17, 50):
        solution = module.solve(n=n, scheme="second-order")
        assert solution.error < 1e-8 * np.nanmax(np.abs(solution.u))


@pytest.mark.parametrize("gap", [0, 1e-16, -1e-16, 1e-14, 1e-12, 1e-10, 3e-9, 1e-7, -1e-9])
def test_node_within_rounding_of_the_boundary(gap):
    # (0.6, 0.8) is a node, and lies on the unit circle.
    radius = sympy.Symbol("radius")
    module = built(
        Region(r2 < radius**2, within=Box({x: (-1.2, 1.2), y: (-1.2, 1.2)})),
        MIXED,
        2,
        SLOPE,
        parameters={radius: 1},
    )
    solution = module.solve(0.05, scheme="second-order", parameters={radius: 1 + gap})
    assert solution.error < 2e-4 and solution.residual < 1e-5 and solution.iterations < 10


@pytest.mark.parametrize(("scheme", "order"), [("monotone", 0.6), ("second-order", 1)])
def test_singular_solution_converges(scheme, order):
    assert fitted_order(example("singular_disc"), (32, 64, 128, 256), scheme=scheme) >= order


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
@pytest.mark.long
def test_data_are_never_evaluated_outside(scheme, monkeypatch):
    module = built(
        DISC, Linear(1 + sqrt(1 - r2)), sqrt(1 - r2), exact=x + (1 - r2) ** Rational(7, 2)
    )
    data, radii = module._model.data, []

    def watched(function):
        return lambda values, point, *rest: (
            radii.append(np.max(point[0] ** 2 + point[1] ** 2)) or function(values, point, *rest)
        )

    for name in ("f", "g", "exact", "members", f"coefficients_{scheme.replace('-', '_')}", "theta"):
        monkeypatch.setattr(data, name, watched(getattr(data, name)))
    solution = module.solve(n=66, scheme=scheme)
    assert 0.999 < max(radii) <= 1 and solution.error < 0.05


def test_reentrant_corner():
    # Harmonic, and zero on the two walls that meet at the origin.
    angle = atan2(x - y, -x - y) + 3 * sympy.pi / 4
    exact = r2 ** Rational(1, 3) * sin(2 * angle / 3)
    for condition in ((x < 0) | (y < 0), (x <= 0) | (y <= 0)):
        module = built(Region(condition, within=SQUARE), Linear(1), exact=exact, f=0)
        assert fitted_order(module, (16, 32, 64), scheme="second-order") == pytest.approx(
            2 / 3, abs=0.06
        )


def test_wall_between_nodes_separates_two_components():
    module = built(
        Region((x < 0.02) | (x > 0.08), within=LINE),
        Linear(1),
        f=0,
        g=sympy.Piecewise((1, x > 0.05), (0, True)),
    )
    solution = module.solve(0.1, scheme="second-order")
    np.testing.assert_allclose(solution.u, solution.axes[0] > 0.05, atol=1e-12)


def test_abutting_closed_sets_have_no_wall_between_them():
    whole, joined = (
        built(domain, Linear(1), f=1, g=0).solve(n=8).u
        for domain in (SQUARE, Region((x <= 0) | (x**3 >= 0), within=SQUARE))
    )
    np.testing.assert_allclose(joined, whole, atol=1e-9)


def test_axes_follow_the_order_of_the_keys():
    solution = built(Box({y: (0, 1), x: (0, 2.05)}), Linear(1), exact=x + 10 * y).solve(
        n=10, scheme="second-order"
    )
    assert solution.u.shape == (11, 21) and solution.u[3, 20] == pytest.approx(5)


def test_stencil_too_wide_for_the_grid():
    module = built(SQUARE, Linear([[1, 6.1], [6.1, 38]]), f=1, g=0)
    assert module.solve(n=8).unknowns == 49
    with pytest.raises(ProblemError, match="nothing to solve for"):
        module.solve(n=8, g=np.zeros((9, 9)))
    with pytest.warns(CodegenWarning, match="are not solved for"):
        module.solve(n=16, g=np.zeros((17, 17)))


def test_second_order_reports_its_distance_from_monotone():
    first, second = (
        example("isaacs_2d").solve(n=256, scheme=scheme) for scheme in ("monotone", "second-order")
    )
    assert first.error > 80 * second.error
    assert second.monotone_distance == pytest.approx(np.abs(first.u - second.u).max(), rel=1e-4)
    assert not second.monotone and second.bound is None and "not monotone" in second.warnings[0]
