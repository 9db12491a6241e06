"""Least time, routing and envelopes converge from the default start, to the right solution."""

import functools
import heapq

import numpy as np
import pytest
from sympy import Eq, Interval, Rational, besselj, cos, pi, sin, sqrt, symbols

import codegen
from codegen import (
    Bellman,
    Box,
    Control,
    ConvergenceError,
    Isaacs,
    Linear,
    Neumann,
    Problem,
    ProblemError,
    Pucci,
    Region,
    Slope,
)
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.sweeps import Sweeps, solve_by_sweeps
from tests.support import SQUARE, built, error_of_a_linear_solve, system_of, x, y

a, c, p = symbols("a c p")
r = sqrt(x**2 + y**2)
UNIT, WATER = Box({x: (0, 1), y: (0, 1)}), Region(r > 0.1, within=SQUARE)
COMPASS = [1, 0], [-1, 0], [0, 1], [0, -1]


@functools.cache
def boat(wall=None):
    F = Isaacs(Control(0, drift=[cos(a) + c, sin(a)], cost=1), sup={a: Interval(-pi, pi)})
    walls = {r <= 0.1: 0, True: wall or Neumann(0)}
    return built(WATER, F, f=0, boundary=walls, parameters={c: 0})


@functools.cache
def taxi():
    F = Bellman([Control(0, drift=d, cost=1) for d in COMPASS])
    return built(UNIT, F, f=0, boundary={x <= 0: 0, True: 100})


@pytest.mark.parametrize(
    ("wall", "current", "n"), [(None, 0, 48), (None, 0.2, 48), (None, 0.5, 48), (100, 0.5, None)]
)
def test_least_time_of_a_boat(wall, current, n):
    solution = boat(wall).solve(n=n, parameters={c: current})
    assert solution.at(0.6, 0) == pytest.approx(0.5 / (1 - current), abs=1e-6)
    # The circle of radius T about the drifted start first touches the island.
    X, Y = np.meshgrid(*(axis[1:-1] for axis in solution.axes), indexing="ij")
    half, lead = X * current - 0.1, 1 - current**2
    time = (half + np.sqrt(half**2 + lead * (X**2 + Y**2 - 0.01))) / lead
    error = np.nanmax(np.abs(solution.u[1:-1, 1:-1] - time))
    assert error < solution.error_estimate < 5 * error and not solution.warnings


def test_boat_that_cannot_beat_the_current_is_refused():
    with pytest.raises(ProblemError, match="infinite or not unique"):
        boat().solve(n=24, parameters={c: 1.5})


def test_wall_that_is_never_reached_leaves_the_inside_alone(tmp_path):
    solution = taxi().solve(save=tmp_path / "u.npz")
    assert solution.iterations < 5 and solution.error_estimate < 1e-6 and not solution.warnings
    for copy in (solution, codegen.load(tmp_path / "u.npz")):
        near = copy.at([0.999, 0.99, 0.3, 0.999, 1, 0.3], [0.5, 0.5, 0.001, 0.999, 0.123, 0])
        np.testing.assert_allclose(near, [0.999, 0.99, 0.3, 0.999, 100, 100], atol=1e-6)
    assert taxi().solve(n=77).error_estimate < 1e-6


def test_sweeps_fall_monotonically_and_end_in_one_round_on_any_grid():
    for n in (20, 150):
        system = system_of(taxi(), n=n)
        u = system.discrete.iterate(np.array(1e5))
        start = u.copy()
        Sweeps(system, 1).round(u)
        inner = system.space.view(u)[1:-1, 1:-1]
        assert (u <= start).all()
        np.testing.assert_allclose(inner.T, np.tile(np.arange(1, n) / n, (n - 1, 1)), atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_sweeps_alone_find_what_the_whole_solver_does(sign):
    module = built(WATER, Linear(0), hamiltonian=Slope(p, sign * p**2), f=sign * (2 + x), g=0)
    system = system_of(module, n=31)
    u = system.discrete.iterate()
    assert solve_by_sweeps(Newton(system), u, Goal())
    np.testing.assert_allclose(system.discrete.space.on_grid(u), module.solve(n=31).u, atol=1e-7)


def test_u_that_has_run_away_is_not_converged():
    system = system_of(boat(), n=24)
    for height, is_met in ((-1e20, False), (1e9, False), (1.0, True)):
        extent = system.extent(system.discrete.iterate(np.array(height)))
        assert Goal().is_met(extent, 0.0, 1.0 if abs(height) > 1 else 1e-9) == is_met
    assert boat().solve(n=24, initial=-1e20).at(0.6, 0) == pytest.approx(0.5, abs=1e-3)


def test_game_against_the_wind_and_one_that_cannot_be_won():
    rows = [[Control(0, drift=[d[0] + w, d[1]], cost=1) for w in (-0.5, c)] for d in COMPASS]
    walls = {x <= 0: 0, True: Neumann(0)}
    module = built(UNIT, Isaacs(rows), f=0, boundary=walls, parameters={c: 0.3})
    assert module.solve().at(0.7, 0.5) == pytest.approx(1)
    with pytest.raises(ConvergenceError, match="no finite value at x = "):
        module.solve(n=20, parameters={c: 1.2})


@pytest.mark.long
def test_convex_envelope():
    psi = (r**2 - Rational(1, 4)) ** 2
    problem = Problem(SQUARE, Pucci(0, 1), f=0, g=psi, upper=psi)
    solution = codegen.build(problem).solve()
    squares = np.add.outer(*(axis**2 for axis in solution.axes))
    error = np.abs(solution.u - np.maximum(squares - 0.25, 0) ** 2).max()
    assert error / 3 < solution.error_estimate < 1e-3 and error < 1e-4
    assert codegen.check(problem, n=12).passed


def test_envelope_is_the_greatest_solution_where_a_policy_can_circle():
    psi, tube = (x**2 - Rational(1, 4)) ** 2, Box({x: (-1, 1), y: (0, 1)}, periodic=[y])
    solution = built(tube, Pucci(0, 1), f=0, g=psi, upper=psi).solve(n=64)
    error = np.abs(solution.u.T - np.maximum(solution.axes[0] ** 2 - 0.25, 0) ** 2).max()
    assert error < 1e-3 and error < solution.error_estimate < 0.05


def test_value_at_a_corner_alone():
    walls = {Eq(x, 0) & Eq(y, 0): 0, True: Neumann(0)}
    solution = built(UNIT, Linear(0), hamiltonian=Slope(p, p), f=1, boundary=walls).solve()
    error = np.abs(solution.u - np.hypot(*np.meshgrid(*solution.axes))).max()
    assert solution.u[0, 0] == 0 and error < solution.error_estimate < 0.04


def test_axis_of_symmetry():
    def pipe(flux):
        walls = {x <= 0: Neumann(flux), True: 0}
        return built(Box({x: (0, 1)}), Linear(Control(1, drift=[1 / x])), f=4, boundary=walls)

    solution = pipe(0).solve()
    np.testing.assert_allclose(solution.u, 1 - solution.axes[0] ** 2, atol=1e-9)
    with pytest.raises(ProblemError, match=r"give that face Neumann\(0\)"):
        pipe(1).solve()


def test_axis_of_a_cylinder_at_the_upper_face_is_of_second_order():
    F, exact = Linear(Control(1, drift=[0, 1 / (y - 1)])), besselj(0, 2 - 2 * y) * cos(x)
    problem = Problem(Box({x: (0, 5), y: (0, 1)}), F, exact=exact, boundary={y >= 1: Neumann(0)})
    coarse, fine = (codegen.build(problem).solve(n=(3 * k, k)).error for k in (10, 20))
    assert 3.7 < coarse / fine < 4.3 and codegen.check(problem, n=(12, 8)).passed


def marched(slowness, h):
    """Sethian's fast marching, inwards from the edge of a square."""
    u, is_done = np.pad(np.full(np.subtract(slowness.shape, 2), np.inf), 1), set()
    heap = [(0.0, *node) for node in np.argwhere(u == 0).tolist()]
    while heap:
        _, i, j = heapq.heappop(heap)
        is_done.add((i, j))
        for k, m in {(i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)} - is_done:
            if min(k, m) > 0 and max(k, m) < len(u) - 1:
                low, high = sorted((min(u[k - 1, m], u[k + 1, m]), min(u[k, m - 1], u[k, m + 1])))
                step = h * slowness[k, m]
                if (value := low + step) > high:
                    value = (low + high + np.sqrt(2 * step**2 - (high - low) ** 2)) / 2
                if value < u[k, m] - 1e-14:
                    u[k, m] = value
                    heapq.heappush(heap, (value, k, m))
    return u


@pytest.mark.parametrize("form", ["Hamiltonian", "heading"])
@pytest.mark.every(2)
def test_varying_speed_is_that_of_fast_marching_with_one_pass_a_step(form):
    speed = 1 + sin(4 * x) * cos(3 * y) / 2
    if form == "heading":
        motion = Control(0, drift=[speed * cos(a), speed * sin(a)], cost=1)
        module = built(SQUARE, Isaacs(motion, sup={a: Interval(-pi, pi)}), f=0, g=0)
    else:
        module = built(SQUARE, Linear(0), hamiltonian=Slope(p, speed * p), f=1, g=0)
    found = module.solve(n=101, cross_check=False)
    X, Y = np.ix_(*found.axes)
    expected = marched(1 / (1 + np.sin(4 * X) * np.cos(3 * Y) / 2), found.h)
    np.testing.assert_allclose(found.u, expected, atol=1e-7)
    assert found.cycles <= found.iterations + 1 <= 8


def test_start_from_a_coarser_grid_needs_no_sweeps_beside_a_curved_target():
    ends = {r <= 0.1: 0, True: codegen.StateConstraint()}
    module = built(WATER, Linear(0), hamiltonian=Slope(p, (2 + sin(x)) * p), f=1, boundary=ends)
    for n in (128, 250, 333):
        found = module.solve(n=n, cross_check=False)
        assert {step.stage for step in found.history if step.h == found.h} == {"newton"}


def test_passes_downwind_solve_a_flow_that_goes_round():
    ring = Box({x: (0, 1), y: (0, 1)}, periodic=[x, y])
    flow = Linear(Control(0, drift=[1 + sin(2 * pi * y) / 2, cos(2 * pi * x)], discount=4))
    newton = Newton(system_of(built(ring, flow, f=1), n=21))
    assert error_of_a_linear_solve(newton, mean=0) < 5e-3
    assert newton.linear.cycles > 2 and newton.linear.multigrid.krylov.downwind.ordered == 21**2
