"""Eigenvalues against radial shooting, Mathieu's equation, closed forms and SciPy."""

import functools

import numpy as np
import pytest
from scipy.linalg import eig
from scipy.optimize import brentq
from sympy import Eq, Function, Interval, Piecewise, cos, oo, pi, sin, symbols

import codegen
from codegen import (
    Ball,
    Box,
    Control,
    Isaacs,
    Law,
    Linear,
    MongeAmpere,
    Neumann,
    Problem,
    ProblemError,
    Pucci,
    Robin,
    Slope,
    TwoPhase,
    divergence,
    gradient,
    laplacian,
)
from tests.support import built, call, write_spec, x, y

a, b, p, t, theta = symbols("a b p t theta")
DISC, ROD = Ball({x: 0, y: 0}, 1), Box({x: (0, 1)})
INSULATED = {True: Neumann(0)}
BY_SHOOTING = [  # Pucci's greater constant, θ, the sign, and λ on the unit disc
    (1, 0, "positive", 5.783186),
    (2, 0, "positive", 11.7788038),
    (2, 0, "negative", 5.7331149),
    (1, 1, "positive", 9.6005184),
    (2, 2, "positive", 73.0136602),
]


@functools.cache
def on_the_disc(sign):
    defaults = {a: 2, theta: 1, b: 0}
    return built(DISC, Pucci(1, a), theta, f=1 + b * x, eigenvalue=sign, parameters=defaults)


@functools.cache
def mathieu():
    ring = Box({x: (0, pi)}, periodic=[x])
    terms = {"hamiltonian": Slope(p, p**2), "f": 2 * a * cos(2 * x), "parameters": {a: 1}}
    return built(ring, Linear(1), eigenvalue="additive", **terms)


@pytest.mark.parametrize(("Lam", "power", "sign", "expected"), BY_SHOOTING)
@pytest.mark.every(2)
def test_disc_is_of_second_order_and_enclosed(Lam, power, sign, expected):
    solve = functools.partial(on_the_disc(sign).solve, parameters={a: Lam, theta: power})
    coarse, fine = solve(n=128, cross_check=False), solve(n=256)
    errors = [abs(run.eigenvalue - expected) for run in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)
    assert errors[1] < fine.eigenvalue_estimate < 3 * errors[1]
    low, high = fine.eigenvalue_bounds
    assert low <= fine.eigenvalue <= high < low + 1e-6 * expected
    assert fine.extremes() == ((0, 1) if sign == "positive" else (-1, 0))


@pytest.mark.parametrize(("Lam", "power", "sign", "expected"), BY_SHOOTING[:4])
@pytest.mark.every(4)
def test_accuracy_refers_to_the_eigenvalue(Lam, power, sign, expected):
    found = on_the_disc(sign).solve(accuracy=1e-5 * expected, parameters={a: Lam, theta: power})
    assert abs(found.eigenvalue - expected) < found.eigenvalue_estimate <= 1e-5 * expected


def test_additive_eigenvalue_is_mathieus():
    found = mathieu().solve(accuracy=4e-6)
    assert found.eigenvalue == pytest.approx(-0.4551386, rel=1e-5)
    assert found.eigenvalue_bounds[0] <= found.eigenvalue <= found.eigenvalue_bounds[1]
    assert abs(found.u[:-1].mean()) < 1e-12
    assert np.abs(mathieu().residual(found.u)).max() < 1e-7
    table = codegen.study(mathieu(), h=[np.pi / n for n in (32, 64, 128)])
    assert table.order == pytest.approx(2, abs=0.1) and "λ" in repr(table)
    assert len(table.plot().axes[0].lines) == 1


@pytest.mark.parametrize("seed", range(4))
def test_bounds_enclose_the_eigenvalue_of_a_plain_matrix(seed):
    """With a drift, a potential of both signs, and a weight that is 0 on a part."""
    random, n = np.random.default_rng(seed), 41
    F = Linear(Control(1, drift=[a], discount=b * cos(5 * x)))
    module = built(ROD, F, eigenvalue="positive", parameters={a: 0, b: 0})
    drift, depth, nodes = random.uniform(-9, 9), random.uniform(0, 15), np.arange(1, n) / n
    weight = random.uniform(0.5, 2, n + 1) * (np.arange(n + 1) > 5 * seed)
    found = module.solve(n=n, f=weight, parameters={a: drift, b: depth}, cross_check=False)
    matrix = np.diag(2 * n**2 + depth * np.cos(5 * nodes))
    matrix -= sum((n**2 + k * drift * n / 2) * np.eye(n - 1, k=k) for k in (1, -1))
    values = eig(matrix, np.diag(weight[1:-1]), right=False)
    low, high = found.eigenvalue_bounds
    assert low - 1e-10 <= values[np.isfinite(values)].real.min() <= high + 1e-10 < low + 1e-5


def closed_forms():
    u = Function("u")(x, y)
    habitat = brentq(lambda k: np.tan(0.3 * k) - np.tanh(0.7 * k), 1, 5) ** 2
    cooled = brentq(lambda k: k * np.tan(k / 2) - 3, 0.1, 3) ** 2
    steered = Isaacs(Control(1, drift=[a], cost=(a**2 + x**2) / 2), sup={a: Interval(-oo, oo)})
    patches = Piecewise((1, x < 0.3), (-1, True))
    return {
        "a weight of both signs": (habitat, ROD, Linear(1), {"f": patches, "boundary": INSULATED}),
        "Robin": (cooled, ROD, Linear(1), {"boundary": {True: Robin(3, 0)}}),
        "a well": (
            -8,
            Box({x: (-8, 8), y: (-8, 8)}),
            None,
            {"equation": laplacian(u) - (x**2 + y**2 - 10) * u},
        ),
        "a long strip": (np.pi**2 * 1.0025, Box({x: (0, 20), y: (0, 1)}), Linear(1), {}),
        "nanometres": (9.6005184e27, Ball({x: 0, y: 0}, 1e-9), Linear(1), {"theta": 1}),
        "its own phase": (2 * np.pi**2, ROD, TwoPhase(Linear(2), Linear(5)), {}),
        "the 3-Laplacian": (
            9.8315,  # by radial shooting
            DISC,
            None,
            {"equation": Eq(-divergence(gradient(u).norm() * gradient(u)), 0)},
        ),
        "Monge-Ampère": (7.490039, DISC, MongeAmpere(), {"eigenvalue": "negative"}),
        "a long-run cost": (
            1,
            Box({x: (-6, 6)}),
            steered,
            {"boundary": INSULATED, "eigenvalue": "additive"},
        ),
        "an inflow": (
            2.5,
            ROD,
            Linear(1),
            {"f": x, "boundary": {True: Neumann(1)}, "eigenvalue": "additive"},
        ),
    }


@pytest.mark.parametrize("case", closed_forms())
@pytest.mark.every(10)
def test_closed_form(case):
    expected, domain, F, more = closed_forms()[case]
    found = built(domain, F, **{"eigenvalue": "positive"} | more).solve()
    assert abs(found.eigenvalue - expected) < found.eigenvalue_estimate < 2e-3 * abs(expected)
    assert not found.warnings


@pytest.mark.parametrize(
    ("kind", "more", "cause"),
    [
        ("first", {}, "must be"),
        ("positive", {"time": {t: (0, 1)}, "initial": 0}, "stationary"),
        ("positive", {"g": 1}, "all 0"),
        ("positive", {"boundary": {True: Neumann(1)}}, "all 0"),
        ("positive", {"lower": -1}, "obstacle is not homogeneous"),
        ("positive", {"theta": Law(p, 1 + p**2)}, "not homogeneous"),
        ("positive", {"F": Linear(Control(1, cost=1))}, "cost"),
        ("positive", {"reaction": Law(p, p**3)}, "reaction makes the equation not homogeneous"),
        ("negative", {"degeneracy": Slope(p, 1 + p)}, "not homogeneous"),
        ("positive", {"theta": 1, "hamiltonian": Slope(p, p)}, "hamiltonian makes"),
        ("positive", {"F": None, "equation": Function("u")(x).diff(x, 2) + 1}, "source"),
        ("additive", {}, "given a value"),
        ("additive", {"reaction": Law(p, p), "boundary": INSULATED}, "level of u"),
        ("additive", {"F": Linear(Control(1, discount=1)), "boundary": INSULATED}, "discount"),
    ],
)
def test_refusal(kind, more, cause):
    with pytest.raises(ProblemError, match=cause):
        built(ROD, **{"F": Linear(1), "eigenvalue": kind} | more).solve()


def test_failure_says_so():
    with pytest.raises(codegen.ConvergenceError, match="max_iter"):
        on_the_disc("positive").solve(max_iter=2)
    with pytest.raises(ProblemError, match="positive somewhere"):
        on_the_disc("positive").solve(f=-1)


def test_derivative_of_the_eigenvalue():
    solve = functools.partial(on_the_disc("positive").solve, n=33, cross_check=False)
    found = solve(diff=[a, theta], parameters={b: 0.3})
    for name, value in {"a": 2, "theta": 1}.items():
        ahead, behind = (solve(parameters={b: 0.3, name: value + step}) for step in (1e-4, -1e-4))
        slope = (ahead.eigenvalue - behind.eigenvalue) / 2e-4
        assert found.eigenvalue_diff[name] == pytest.approx(slope, rel=1e-4)
        np.testing.assert_allclose(found.diff[name], (ahead.u - behind.u) / 2e-4, atol=2e-4)


def test_command_reports_saves_draws_and_checks(tmp_path):
    arguments = "Box({x: (0, 1)}), Linear(Control(1, discount=-x)), eigenvalue='positive'"
    spec = write_spec(tmp_path, arguments)
    done = call(tmp_path, spec, "--json", "--save", "u.npz", "--plot", "u.png")
    loaded = codegen.load(tmp_path / "u.npz")
    assert done.json["eigenvalue"] == pytest.approx(np.pi**2 - 0.5, abs=2e-3)  # to first order
    for key in ("eigenvalue", "eigenvalue_estimate", "eigenvalue_bounds"):
        assert getattr(loaded, key) == done.json[key]
    assert "λ = 9.368" in call(tmp_path, spec, "--restart", "u.npz", "--n", 301).out
    assert call(tmp_path, spec, "--check").status == 0


@pytest.mark.long
def test_exact_eigenfunction_gives_the_error():
    found = codegen.build(Problem(ROD, Linear(1), exact=sin(pi * x), eigenvalue="positive")).solve()
    assert found.error < 1e-8 and (found.f == 1).all()
