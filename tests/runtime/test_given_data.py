"""Textbook problems with no manufactured solution: g is read on the boundary and nowhere else."""

import numpy as np
import pytest
import sympy
from sympy import Abs, Eq, Heaviside, Piecewise, Rational, atan, atan2, floor, pi, sin, sqrt

from codegen import Ball, Box, Control, Linear, ProblemError, Pucci, Region
from tests.support import SQUARE, built, system_of, value_at, x, y, z

r = sqrt(x**2 + y**2)
UNIT, UNIT_SQUARE = Box({x: (0, 1)}), Box({x: (0, 1), y: (0, 1)})
DISC = Ball({x: 0, y: 0}, 1)
WIDE = Linear([[1, 1.5], [1.5, 3]])
SCHEMES = ["monotone", "published", "second-order"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_plate_with_one_hot_side(scheme):
    g = Piecewise((100, y >= 1), (20, True))
    solution = built(Box({x: (0, 2), y: (0, 1)}), Linear(1), f=0, g=g).solve(scheme=scheme)
    assert value_at(solution, 1, 0.5) == pytest.approx(55.61, abs=0.01)


@pytest.mark.parametrize("h", [None, 0.0123])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_plate_with_a_sine_on_one_side(scheme, h):
    g = Piecewise((sin(pi * x / 1.5), y >= 1), (0, True))
    solution = built(Box({x: (0, 1.5), y: (0, 1)}), Linear(1), f=0, g=g).solve(h, scheme=scheme)
    X, Y = np.meshgrid(*solution.axes, indexing="ij")
    k = np.pi / 1.5
    error = np.abs(solution.u - np.sin(k * X) * np.sinh(k * Y) / np.sinh(k)).max()
    # The paper's scheme moves the boundary to a node, by up to h.
    assert error < (k / np.tanh(k) * h if h and scheme == "published" else 1e-4)


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
def test_hot_side_under_a_wide_stencil(scheme):
    solution = built(UNIT_SQUARE, WIDE, f=0, g=Piecewise((1, y >= 1), (0, True))).solve(
        scheme=scheme
    )
    assert value_at(solution, 0.5, 0.5) == pytest.approx(0.4713, abs=5e-4)


@pytest.mark.parametrize(
    "g",
    [
        Piecewise((1, r <= 0.5), (0, True)),
        Piecewise((0, r > 0.5), (1, True)),
        Piecewise((1, Eq(r, 0.5)), (0, True)),
        Piecewise((7, r < 0.5), (1, x**2 + y**2 - 0.25 <= 0), (0, r >= 1), (-9, True)),
        2 * Heaviside(0.5 - r),
        1 - floor(r),
    ],
    ids=str,
)
@pytest.mark.parametrize("condition", [(r > 0.5) & (r < 1), (r >= 0.5) & (r <= 1)], ids=str)
def test_coaxial_cable(condition, g):
    module = built(Region(condition, within=SQUARE), Linear(1), f=0, g=g)
    for scheme, tolerance in zip(SCHEMES, (2e-4, 0.05, 2e-4), strict=True):
        solution = module.solve(scheme=scheme, cross_check=False)
        radius = np.hypot(*np.meshgrid(*solution.axes)).clip(0.1)
        assert np.nanmax(np.abs(solution.u + np.log2(radius))) < tolerance
    assert value_at(solution, 0.75, 0) == pytest.approx(0.4150, abs=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_g_inside_changes_nothing(scheme):
    F = Pucci(1, 3 if scheme == "published" else 30)
    first, *others = (
        built(DISC, F, f=0, g=g).solve(n=61, scheme=scheme).u
        for g in (x, x * r**20, Piecewise((1e9, r < 1), (x, True)), x + sqrt(1 - r**2) * (1 - r))
    )
    assert all(np.nanmax(np.abs(other - first)) < 1e-7 for other in others)


@pytest.mark.parametrize("n", [20, 21, 33])
def test_open_and_closed_regions_agree(n):
    first, second = (
        built(Region(condition, within=SQUARE), Linear([[1, -1.5], [-1.5, 3]]), f=1, g=x * y)
        .solve(n=n)
        .u
        for condition in ((x < 0) | (y < 0), (x <= 0) | (y <= 0))
    )
    np.testing.assert_allclose(first, second, atol=1e-8)


def test_arm_that_slides_along_a_wall_ends_where_it_meets_it():
    # Nodes lie in the plane of the notch's wall, whose inequality is then decided by rounding.
    g = Piecewise((1, z >= 1), (0, True))
    F = Linear([[2, 0, 0], [0, 2, 1], [0, 1, 2]])
    first, *others = (
        built(Region(wall | (y < 0.66), within=Box({x: (0, 1), y: (0, 1), z: (0, 1)})), F, f=0, g=g)
        .solve(n=10)
        .u
        for wall in (x <= 0.3, 3 * x <= 0.9, x / 7 + 0.1 <= Rational(1, 7))
    )
    assert all(np.nanmax(np.abs(other - first)) < 1e-7 for other in others)


def test_published_takes_g_from_the_nearest_point():
    problem = system_of(
        built(DISC, Linear([[2, 1], [1, 2]]), f=0, g=x), n=23, scheme="published"
    ).discrete
    X, Y = problem.grid.points(problem.boundary.nodes)
    np.testing.assert_allclose(problem.boundary.g, X / np.hypot(X, Y), atol=1e-6)


def test_array_g_is_read_at_the_nodes_whose_stencil_leaves():
    g = np.random.default_rng(0).normal(size=(21, 21))
    u = built(DISC, Linear([[2, 1], [1, 2]]), f=1, g=0).solve(n=20, g=g).u
    i, j = np.mgrid[-10:11, -10:11]
    steps = [(0, 0), (1, 0), (0, 1), (1, 1)]
    stays = [(i + s * a) ** 2 + (j + s * b) ** 2 <= 100 for a, b in steps for s in (1, -1)]
    assert np.array_equal(u == g, stays[0] & ~np.all(stays, axis=0))


@pytest.mark.parametrize(
    "sides", [(2, 1), (1.5, 1), (0.37, 1), (3e-4, 7e-4), (1200, 350), (1, 0.75, 0.4), (pi, pi / 3)]
)
def test_default_h_divides_every_side(sides):
    box = Box({axis: (1, 1 + side) for axis, side in zip((x, y, z), sides, strict=False)})
    grid = system_of(built(box, Linear(1), f=0, g=0)).discrete.grid
    assert [axis[-1] for axis in grid.axes] == pytest.approx(
        [float(1 + s) for s in sides], rel=1e-15
    )


def test_limit_of_g_is_taken_on_its_own_side():
    g = Piecewise((sin(x) / x, y >= 1), (0, True))
    assert built(SQUARE, Linear(1), f=0, g=g).solve(n=8).u[4, -1] == pytest.approx(1)


def test_g_need_not_exist_at_a_corner_that_no_stencil_reads():
    solution = built(UNIT_SQUARE, Linear(1), f=0, g=atan(y / x)).solve()
    assert value_at(solution, 0.5, 0.25) == pytest.approx(np.arctan(0.5), abs=1e-4)


@pytest.mark.parametrize("sides", [(0, 1), (-1, 0)])
def test_exact_is_taken_from_inside_where_a_cut_runs_along_the_boundary(sides):
    module = built(Box({x: (-2, -1), y: sides}), WIDE, exact=atan2(y, x))
    assert module.solve(n=32).error < 1e-4


@pytest.mark.parametrize(
    "condition", [Abs(x - 0.3001) > 1e-5, (x < 0.3001) | (x > 0.30011), (x < 0.3001) | (x > 0.3001)]
)
@pytest.mark.parametrize("within", [UNIT, UNIT_SQUARE])
def test_wall_far_thinner_than_h(condition, within):
    # The tent on the wall is linear on either side, so it is the exact discrete solution.
    tent = sympy.Min(x / 0.3001, (1 - x) / 0.6999)
    solution = built(Region(condition, within=within), Linear(1), f=0, g=tent).solve(n=16)
    X = np.meshgrid(*solution.axes, indexing="ij")[0]
    assert np.abs(solution.u - np.minimum(X / 0.3001, (1 - X) / 0.6999)).max() < 1e-4


def test_hole_between_the_nodes_is_refused():
    wire = (x - 0.3031) ** 2 + (y - 0.1013) ** 2 > 1e-6
    module = built(Region(wire, within=SQUARE), Linear(1), f=0, g=Piecewise((0, wire), (1, True)))
    with pytest.raises(ProblemError, match=r"hole at x = 0\.30.* h of about 0\.000"):
        module.solve()


def test_constant_coefficients_and_a_zero_f():
    solution = built(UNIT, Linear(Control(1, discount=1)), exact=sympy.cosh(x)).solve()
    assert solution.error < 1e-6


@pytest.mark.parametrize("theta", [0, 1])
def test_source_that_no_coarse_grid_sees(theta):
    f = Piecewise((1000, Abs(x - 0.3) < 0.01), (0, True))
    solution = built(UNIT, Linear(1), theta, f=f, g=0).solve(n=4000 if theta else None)
    # The slopes a and -b on either side have 0.3 a = 0.7 b, and a^k + b^k = 20 k with k = 1 + θ.
    k = 1 + theta
    height = 0.3 * (20 * k / (1 + (3 / 7) ** k)) ** (1 / k)
    assert solution.u.max() == pytest.approx(height, rel=0.03)


@pytest.mark.parametrize("width", [0.3, 0.011, 0.005])
def test_source_keeps_its_mass_wherever_its_edges_fall(width):
    f = Piecewise((1 / (pi * width**2), (x - 0.013) ** 2 + (y - 0.004) ** 2 < width**2), (0, True))
    solution = built(DISC, Linear(1), f=f, g=0).solve()
    assert value_at(solution, -0.5, 0) == pytest.approx(0.1072, rel=0.03)  # Green's function


def test_coefficient_with_integer_powers():
    solution = built(UNIT, Linear(10 ** Piecewise((-1, x > 0.5), (0, True))), f=1, g=0).solve(
        n=2001
    )
    assert value_at(solution, 0.5) == pytest.approx(11 / 16, rel=2e-3)


def test_drift_that_is_infinite_on_the_boundary():
    # The radial Laplacian in 3D, for which u = (1 - x²) / 6.
    solution = built(UNIT, Linear(Control(1, drift=[2 / x])), f=1, g=(1 - x**2) / 6).solve()
    assert np.abs(solution.u - (1 - solution.axes[0] ** 2) / 6).max() < 2e-3


def test_coefficient_with_a_removable_singularity():
    module = built(Box({x: (-1, 1)}), Linear(sin(x) / x), f=2 * sympy.sinc(x), g=0)
    solution = module.solve()
    np.testing.assert_allclose(solution.u, 1 - solution.axes[0] ** 2, atol=1e-7)


def test_corner_singularity_on_the_boundary():
    exact = sympy.im((x + sympy.I * y) ** Rational(2, 3))
    solution = built(Region((x > 0) | (y > 0), within=SQUARE), Linear(1), exact=exact).solve()
    assert np.nanmax(np.abs(solution.f[solution.u > 1e-3])) < 1e-9 and solution.error < 5e-3


def test_periodic_pattern_in_g():
    g = Piecewise((1, sympy.Mod(x, 0.2) < 0.1), (0, True))
    u = built(UNIT_SQUARE, Linear(1), f=0, g=g).solve(n=10).u
    assert u[:, 0].tolist() == [1, 0] * 5 + [1]
