"""Optimised controls, state constraints, and the policy in time."""

import functools

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from sympy import (
    Eq,
    Function,
    Interval,
    Matrix,
    Min,
    Piecewise,
    atan,
    cos,
    cosh,
    diag,
    exp,
    log,
    oo,
    pi,
    sin,
    sqrt,
    symbols,
)

import codegen
from codegen import (
    Bellman,
    Box,
    CodegenWarning,
    Control,
    ConvergenceError,
    Isaacs,
    Linear,
    Neumann,
    Problem,
    ProblemError,
    Region,
    StateConstraint,
    gradient,
)
from tests.support import LINE, SQUARE, built, call, example, fitted_order, write_spec, x, y

a, b, c, t = symbols("a b c t")
r, REALS, STAY = sqrt(x**2 + y**2), Interval(-oo, oo), {True: StateConstraint()}
GAIN = (5**0.5 - 1) / 2


@pytest.mark.parametrize(("push", "scheme"), [(REALS, None), (Interval(-2, 3), "centred")])
@pytest.mark.every(2)
def test_regulator(push, scheme):
    F = Isaacs(Control(0.1, [a, b], 1, a**2 + b**2 + r**2), sup={a: push, b: push})
    solution = built(SQUARE, F, f=0, g=GAIN * (r**2 + 0.4)).solve(scheme=scheme)
    X, Y = np.meshgrid(*solution.axes, indexing="ij")
    assert np.abs(solution.u - GAIN * (X**2 + Y**2 + 0.4)).max() < 1e-6
    assert np.nanmax(np.abs(solution.policy["b"] + GAIN * Y)) < 1e-6 and solution.samples is None


@pytest.mark.long
def test_growth():
    F = Isaacs(Control(0, [x**0.3 - 0.05 * x - c], 0.05, -1 / c), inf={c: Interval(0, oo)})
    solution = built(Box({x: (0.5, 10)}), F, f=0, boundary=STAY).solve(accuracy=1e-3)
    steady = 3 ** (1 / 0.7)
    assert solution.at(steady) == pytest.approx(-14.693678, abs=1e-3)
    spent = np.interp(steady, solution.axes[0], solution.policy["c"])
    assert spent == pytest.approx(steady**0.3 - 0.05 * steady, abs=1e-3)


def test_saving():
    solution = example("saving").solve(accuracy=1e-3)
    assert solution.at([0, 2]) == pytest.approx([0, 1.515111], abs=1e-3)
    spent = np.interp([0, 2], solution.axes[0], solution.policy["c"])
    assert spent == pytest.approx([1, 1.516221], abs=1e-3) and not solution.warnings


@pytest.mark.long
def test_saver_whose_control_is_searched_for_consumes_the_income_at_the_limit():
    F = Isaacs(Control(0, [1 - c], 0.05, log(c) + atan(c) / 10), inf={c: Interval(0, oo)})
    solution = built(Box({x: (0, 10)}), F, f=0, boundary=STAY).solve(n=50)
    assert solution.at(0) == pytest.approx(np.pi / 2, abs=1e-3)


@pytest.mark.long
def test_mertons_portfolio():
    share, rate = 0.05 / 0.16 / 0.5, (0.1 - 0.5 * (0.02 + 0.05**2 / 0.16)) / 0.5
    investor = Control((0.4 * a * x) ** 2 / 2, [(0.02 + 0.05 * a) * x - c], 0.1, 2 * sqrt(c))
    F = Isaacs(investor, inf={a: REALS, c: Interval(0, oo)})
    solution = built(Box({x: (0.5, 2)}), F, f=0, g=2 * sqrt(x / rate)).solve(n=150)
    assert solution.at(1) == pytest.approx(2 / rate**0.5, rel=1e-4)
    assert [solution.policy[k][50] for k in "ac"] == pytest.approx([share, rate], rel=2e-3)


SEARCHED = {
    "ends that move": Isaacs(
        Control(1, [a, 0], 0, exp(a) + a**4), sup={a: Interval(-1 - x**2, y / 2)}
    ),
    "no ends": Isaacs(Control(1, [a, 0], 0, cosh(a)), sup={a: REALS}),
    "a game": Isaacs(
        Control(Matrix([[2 + a, b / 2], [b / 2, 2 - a * b]]), [cos(3 * a), sin(3 * b)], 0, a * b),
        sup={a: Interval(-1, 1)},
        inf={b: Interval(-1, 1)},
    ),
}


@pytest.mark.parametrize("name", SEARCHED)
@pytest.mark.every(3)
def test_search_keeps_the_order(name):
    module = built(SQUARE, SEARCHED[name], exact=sin(2 * x) * cos(y))
    assert fitted_order(module, (32, 64), scheme="centred") > (1 if name == "a game" else 1.8)


@pytest.mark.parametrize("name", ["ends that move", "a game"])
@pytest.mark.long
def test_search_agrees_with_many_samples(name):
    module = built(SQUARE, SEARCHED[name], f=3 * x, g=y**2)
    found, few, many = (module.solve(n=32, samples=n, cross_check=False) for n in (None, 5, 49))
    assert few.samples == 5 and np.unique(few.policy["a"][16, 16]).size == 1
    assert np.abs(found.u - many.u).max() < np.abs(few.u - many.u).max() / 4


def test_heading_is_continuous():
    F = Isaacs(Control(0, [cos(a), sin(a)], 0, 1), sup={a: Interval(-pi, pi)})
    solution = built(SQUARE, F, f=0, g=3 + x * cos(0.123) + y * sin(0.123)).solve(n=12)
    assert np.nanmax(np.abs(solution.policy["a"] - (0.123 - np.pi))) < 1e-7


@pytest.mark.long
def test_narrow_peak_that_the_scan_misses_is_in_the_estimate():
    cost = 1 + Min(1, 1e3 * abs(a - 7 / 31))
    F = Isaacs(Control(1, None, 0, cost), sup={a: Interval(0, 1)})
    solution = built(LINE, F, f=0, g=0).solve()
    assert solution.error_estimate > np.abs(solution.u).max() / 5


@pytest.mark.parametrize("cost", [1, sqrt(1 + a**2) / 3])
@pytest.mark.every(2)
def test_optimum_that_is_not_finite_is_named(cost):
    module = built(LINE, Isaacs(Control(1, [a], 1, cost), sup={a: REALS}), f=0, g=x)
    with pytest.raises((ProblemError, ConvergenceError), match="a has no finite optimum at x ="):
        module.solve(n=16)


def test_checks_cover_the_optimised_kernel():
    problem = Problem(
        SQUARE, SEARCHED["ends that move"], f=1, boundary={x > 0: 0, True: Neumann(0)}
    )
    report = codegen.check(problem, n=16)
    assert report.passed and "optimises the controls" in report.checks[-1].detail


@functools.cache
def regulator_with_a_horizon():
    F = Isaacs(Control(0.05, [a], 0, a**2 + x**2), sup={a: Interval(-0.4, 0.4)})
    return built(
        Box({x: (-2, 2)}),
        F,
        f=0,
        boundary={True: Neumann(0)},
        time={t: (1, 0)},
        initial=(x - 0.5) ** 2,
    )


def test_paths_under_the_policy_cost_what_u_says():
    solution = regulator_with_a_horizon().solve(frames=41)
    grid = solution.times[::-1], solution.axes[0]
    policy = RegularGridInterpolator(grid, solution.policy_frames["a"][::-1])
    random, step = np.random.default_rng(0), 1 / 200
    state, cost = np.full(20_000, -0.3), 0
    for time in step * np.arange(200):
        push = policy((time, state))
        cost += step * (push**2 + state**2)
        state = state + step * push + np.sqrt(0.1 * step) * random.normal(size=state.size)
    cost += (state - 0.5) ** 2
    assert cost.mean() == pytest.approx(solution.at(-0.3), abs=4 * cost.std() / state.size**0.5)


def test_policy_and_u_at_any_time(tmp_path):
    module = regulator_with_a_horizon()
    solution = module.solve(scheme="centred", frames=3, times=[0.37], save=tmp_path / "u.npz")
    assert solution.times.tolist() == [1, 0.5, 0.37, 0]
    np.testing.assert_array_equal(solution.policy_frames["a"][-1], solution.policy["a"])
    at_the_start = (0.5 - solution.axes[0]).clip(-0.4, 0.4)
    np.testing.assert_allclose(solution.policy_frames["a"][0, 1:-1], at_the_start[1:-1], atol=1e-9)
    loaded = codegen.load(tmp_path / "u.npz")
    np.testing.assert_array_equal(loaded.policy_frames["a"], solution.policy_frames["a"])
    assert loaded.at(0.2, time=0.37) == pytest.approx(
        module.solve(scheme="centred", frames=101).at(0.2, time=0.37)
    )
    with pytest.warns(CodegenWarning, match="times"):
        assert loaded.at(0.9, time=0.5) > loaded.at(0.9, time=0.75) > loaded.at(0.9, time=1)
    with pytest.raises(ProblemError, match="outside the run"):
        loaded.at(0.2, time=1.5)
    solution.plot(tmp_path / "u.png")
    solution.save(tmp_path / "u.pvd")
    assert b"policy_a" in (tmp_path / "u_0001.vti").read_bytes()


def test_command_reads_u_at_a_time(tmp_path):
    keywords = "Box({x: (0, pi)}), Linear(1), f=0, g=0, time={t: (0, 1)}, initial=sin(x)"
    spec = write_spec(tmp_path, keywords, preamble="t = Symbol('t')")
    found = call(tmp_path, spec, "--at", "x=1,t=0.123", "--at", "x=1", "--json").json["at"]
    assert [entry["u"] for entry in found] == pytest.approx(np.sin(1) * np.exp([-0.123, -1]), 1e-4)


@pytest.mark.long
def test_open_edge_of_an_eikonal_equation():
    u = Function("u")(x, y)
    ring, walls = Region((r > 0.2) & (r < 1), within=SQUARE), {r <= 0.2: 0} | STAY
    solution = built(ring, equation=Eq(gradient(u).norm(), 1), boundary=walls).solve(n=75)
    error = np.nanmax(np.abs(solution.u - np.hypot(*np.meshgrid(*solution.axes)) + 0.2))
    assert error < solution.error_estimate < 0.04


def test_constraint_is_not_a_reflection():
    """Pushing against a wall that reflects would slide the state along it."""
    moves = Bellman([Control(0, d, 0, 1) for d in ([-1, 1], [0, -1], [-0.1, 0])])
    found = [
        built(SQUARE, moves, f=0, boundary={x <= -1: 0, True: wall}).solve(n=40).at(0.5, 1)
        for wall in (StateConstraint(), Neumann(0))
    ]
    assert found == pytest.approx([3, 1.5], abs=0.06)


@pytest.mark.long
def test_noise_along_a_constrained_wall():
    """The cost falls with x, so the state runs to the wall and waits. Noise in y decays a mode."""
    F = Isaacs(Control(diag(0, 1), [a, 0], 1, x + cos(pi * y)), sup={a: Interval(-1, 1)})
    solution = built(
        SQUARE, F, f=0, boundary={abs(x) >= 1: StateConstraint(), True: Neumann(0)}
    ).solve()
    X, Y = np.meshgrid(*solution.axes, indexing="ij")
    truth = X - 1 + np.exp(-1 - X) + np.cos(np.pi * Y) / (1 + np.pi**2)
    assert np.abs(solution.u - truth).max() < solution.error_estimate < 0.01


@pytest.mark.parametrize(
    ("F", "more", "place"),
    [
        (Linear(Control(1, discount=1)), {}, "x = -1"),
        (Isaacs(Control(0, [a + 2 * x**2], 1), sup={a: Interval(-1, 1)}), {}, "x = 1"),
        (Isaacs(Control(0, [-c], 1, log(c)), inf={c: Interval(0, oo)}), {}, "x = -1"),
        (
            Isaacs(
                Control(0, [a + Piecewise((3, abs(t - 0.45) < 0.01), (0, True))]), sup={a: [-1, 1]}
            ),
            {"time": {t: (0, 1)}, "initial": x},
            "x = 1, t = 0.4",
        ),
    ],
)
@pytest.mark.every(4)
def test_place_where_no_control_stays_inside_is_refused(F, more, place):
    with pytest.raises((ProblemError, ConvergenceError), match=f"the state inside at {place}"):
        built(LINE, F, f=1, boundary=STAY, **more).solve(n=20)


@pytest.mark.long
def test_checks_pass_under_a_constraint():
    F = Isaacs(Control(0, [a, b], 1, r + a**2 + b**2), sup={a: Interval(-1, 1), b: Interval(-1, 1)})
    assert codegen.check(Problem(Region(r < 1, within=SQUARE), F, f=0, boundary=STAY), n=16).passed
