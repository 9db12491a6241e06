"""Derivatives against closed forms, Black and Scholes, and central differences of whole solves."""

import functools

import numpy as np
import pytest
from sympy import (
    Eq,
    Function,
    Heaviside,
    Interval,
    Max,
    Piecewise,
    cos,
    exp,
    lambdify,
    pi,
    sin,
    symbols,
)

import codegen
from codegen import (
    Ball,
    Bellman,
    Box,
    CodegenWarning,
    Control,
    Isaacs,
    Law,
    Linear,
    Neumann,
    ProblemError,
    Pucci,
    Region,
    Robin,
    Slope,
    TwoPhase,
)
from tests.support import LINE, ROOT, SQUARE, built, call, write_spec, x, y

a, b, c, p, t, S, K, T, sigma = symbols("a b c p t S K T sigma")
DISC, ROD, WAVE = Ball({x: 0, y: 0}, 1), Box({x: (0, 1)}), exp(x) * cos(y) + sin(x + 2 * y)
pytestmark = pytest.mark.filterwarnings("ignore::codegen.CodegenWarning")


@functools.cache
def put():
    share = Linear(Control((sigma * S) ** 2 / 2, drift=[0.05 * S], discount=0.05))
    data = {"f": 0, "g": 0, "initial": Max(K - S, 0), "time": {t: (T, 0)}}
    return built(Box({S: (0, 400)}), share, **data, parameters={sigma: 0.2, K: 100, T: 1})


@pytest.mark.parametrize("domain", [DISC, SQUARE, Region(x**2 + y**2 > 0.2, within=SQUARE)])
@pytest.mark.every(3)
def test_second_order_up_to_the_boundary(domain):
    module, names = built(domain, Linear(1), exact=WAVE), {"x": [x], "x,y": [x, y], "y,y": [y, y]}
    runs = [module.solve(n=n, scheme="centred", diff=list(names)) for n in (47, 94, 188, 376)]
    for name, along in names.items():
        exact = lambdify((x, y), WAVE.diff(*along))
        errors = [
            np.abs(r.diff[name] - exact(*np.ix_(*r.axes)))[~np.isnan(r.u)].max() for r in runs
        ]
        assert np.polyfit(np.log([r.h for r in runs]), np.log(errors), 1)[0] > 1.7
        assert errors[-1] / 2 < runs[-1].diff_estimates[name] < 10 * errors[-1]
        assert runs[-1].at(0.6, 0.8, diff=name) == pytest.approx(
            exact(0.6, 0.8), abs=2 * errors[-1]
        )


@pytest.mark.parametrize(("n", "width"), [(40, 0), (41, 0), (40, 0.004), (41, 0.004)])
def test_never_across_a_wall(n, width):
    """The wall lies on the nodes or between them, and u has another slope on each side."""
    domain = Region(abs(x) > width, within=SQUARE)
    g = Piecewise((x * (1 + y), x > 0), (-3 * x, True)) + 7 * Heaviside(x) * int(width > 0)
    found = built(domain, Linear(1), f=0, g=g).solve(n=n, scheme="centred", diff=["x", "x,y"])
    X, Y = np.meshgrid(*found.axes, indexing="ij")
    off = np.abs(X) > 1e-9
    np.testing.assert_allclose(found.diff["x"][off], np.where(X > 0, 1 + Y, -3)[off], atol=1e-5)
    np.testing.assert_allclose(found.diff["x,y"][off], (X > 0)[off], atol=1e-4)
    assert found.at(-0.01, 0.3, diff="x") == pytest.approx(-3, abs=1e-5)
    assert found.diff_estimates["x"] < 1e-3


def test_estimate_shows_a_kink():
    module = built(LINE, Linear(1), f=0, g=0, lower=0.5 - abs(x))  # u is a tent
    with pytest.warns(CodegenWarning, match="derivative in x has .* kink"):
        found = module.solve(diff="x")
    assert found.diff_estimates["x"] > 0.25
    assert found.at(0.5, diff="x") == pytest.approx(-0.5)


def test_greeks_of_a_put():
    found = put().solve(n=1600, diff=["S", "S,S", "sigma", "t", "T"], times=[0.5])
    greeks = {"S": -0.363169, "S,S": 0.018762, "sigma": 37.52403, "t": -1.657880, "T": 1.657880}
    for name, expected in greeks.items():
        value = found.at(100, diff=name)
        assert value == pytest.approx(expected, rel=1e-4)
        assert abs(value - expected) < found.diff_estimates[name] < 5e-3 * abs(expected)
    # With half a year left, by the same formula.
    assert found.at(100, diff="sigma", time=0.5) == pytest.approx(27.35866, rel=1e-4)
    assert found.at(100, diff="T", time=0.5) == pytest.approx(3.239417, rel=1e-3)
    assert found.at(50, diff="t", time=1) == pytest.approx(5, rel=1e-6)


def families():
    steering = Isaacs(Control(c / 4, drift=[p, 0], cost=b * p**2 + x * y), sup={p: Interval(-a, a)})
    switch = Bellman([Control(a / 9, drift=[b]), Control(c / 5, cost=x)])
    from_rest, cooled = {"initial": 0, "time": {t: (0, 0.6)}}, {x <= -1: Robin(b, c * sin(3 * t))}
    pulse = Piecewise((2, t < b / 3), (0, True))
    on_a_date = Piecewise((c * x * (1 - x), Eq(t, a / 4)), (-9, True))
    dome = {"lower": b / 3 - x**2 - y**2, "reaction": Law(p, c * p**3)}
    return {
        "controls, obstacle, time": (ROD, switch, {"upper": c * (0.2 + t / 5)} | from_rest),
        "Pucci": (DISC, Pucci(1, 2 + a), {"theta": b, "g": c * x * y}),
        "an obstacle and a law": (DISC, Linear(a), {"f": -1} | dome),
        "an interval": (SQUARE, steering, {}),
        "two phases": (SQUARE, Linear(1), {"theta": TwoPhase(a, 1 + b), "g": x - c / 2}),
        "a pulse and a wall": (SQUARE, Linear(a), {"f": pulse, "boundary": cooled} | from_rest),
        "a date": (ROD, Linear(b), {"lower": on_a_date} | from_rest),
        "H": (DISC, Pucci(0.3, 1 + a), {"hamiltonian": Slope(p, b * p**2), "f": c} | from_rest),
    }


@pytest.mark.parametrize("family", families())
@pytest.mark.every(8)
def test_parameters_agree_with_central_differences(family):
    domain, F, more = families()[family]
    module = built(domain, F, **{"f": 1, "g": 0} | more, parameters={a: 1, b: 1, c: 1})
    options = {"n": 23, "scheme": "centred", "cross_check": False, "tol": 1e-11}
    options |= {"dt": 0.0173, "frames": 4} if module._model.about.time else {}
    for seed in range(3):
        values = dict(zip("abc", np.random.default_rng(seed).uniform(0.6, 1.4, 3), strict=True))
        found = module.solve(diff=list(values), parameters=values, **options)
        for name, value in values.items():
            ahead, behind = (
                module.solve(parameters=values | {name: value + step}, **options)
                for step in (1e-5, -1e-5)
            )
            expected = (ahead.u - behind.u) / 2e-5
            allowed = 1e-4 * np.nanmax(np.abs(expected)) + 1e-6
            np.testing.assert_allclose(found.diff[name], expected, atol=allowed)


@pytest.mark.long
def test_jumps_of_f_and_initial_may_move():
    equation = Eq(-Function("u")(x).diff(x, 2), Heaviside(a - x))
    source = built(ROD, equation=equation, g=0, parameters={a: 0.4}).solve(diff=a)
    assert source.at(0.7, diff=a) == pytest.approx(0.4 * 0.3, rel=2e-3)  # Green's function
    data = {"f": 0, "initial": Heaviside(a - x), "time": {t: (0, 0.01)}, "parameters": {a: 0.1}}
    step = built(LINE, Linear(1), boundary={True: Neumann(0)}, **data).solve(diff=a, n=401)
    assert step.at(0.1, diff=a) == pytest.approx(
        (0.04 * np.pi) ** -0.5, rel=2e-3
    )  # the heat kernel


@pytest.mark.long
def test_smooth_data_in_time_and_a_periodic_axis():
    ring, exact = Box({x: (0, 2)}, periodic=[x]), sin(a * t) * cos(pi * x) / a
    f = exact.diff(t) - exact.diff(x, 2)
    module = built(ring, Linear(1), f=f, initial=0, time={t: (0, 9)}, parameters={a: 2})
    found = module.solve(diff=["a", "t", "x"])
    for name, values in found.diff_frames.items():
        known = lambdify((t, x), exact.diff(symbols(name)).subs(a, 2))
        expected = known(found.times[:, None], found.axes[0])
        np.testing.assert_allclose(values, expected, atol=3e-3)


@pytest.mark.parametrize(
    ("name", "more", "cause"),
    [
        ("y", {}, "no derivative 'y'"),
        ("x,x,x", {}, "one or two"),
        ("x,a", {}, "just one of a"),
        ("a", {"domain": Box({x: (0, a)})}, "domain holds it"),
        ("a", {"F": Linear(1 + Heaviside(x - a))}, "moves a jump in F"),
        ("a", {"boundary": {x < a: Neumann(0)}}, "edge of a part"),
    ],
)
def test_refusal(name, more, cause):
    arguments = {"domain": ROD, "F": Linear(1), "f": 1, "g": 0, "parameters": {a: 0.5}} | more
    with pytest.raises(ProblemError, match=cause):
        built(**arguments).solve(diff=name)


def test_what_was_not_carried_along_is_refused():
    plain = put().solve()
    with pytest.raises(ProblemError, match=r"solve with diff=\['sigma'\]"):
        plain.at(100, diff="sigma")
    with pytest.raises(ProblemError, match="Solve from the start"):
        put().solve(initial=plain, diff="sigma")
    old = codegen.load(ROOT / "tests" / "saved" / "format_1.npz")
    point = [axis[len(axis) // 2] for axis in old.axes]
    assert np.isfinite(old.at(*point, diff=old.coordinates[0]))


def test_command_prints_and_saves(tmp_path):
    arguments = "Box({x: (0, 1), y: (0, 1)}), Linear(1), f=0, g=a * x * y, parameters={a: 3}"
    spec = write_spec(tmp_path, arguments, preamble="a = symbols('a')")
    asked = spec, "--scheme", "centred", "--diff", "x,y", "--diff", "a", "--at", "x=0.3,y=0.5"
    done = call(tmp_path, *asked, "--json", "--save", "u.npz", "--plot", "u.png")
    assert done.json["at"][0]["diff"] == pytest.approx({"x,y": 3, "a": 0.15}, rel=1e-5)
    loaded = codegen.load(tmp_path / "u.npz")
    assert loaded.diff_estimates == done.json["diff_estimates"] and not done.json["warnings"]
    assert loaded.at(0.3, 0.5, diff="a") == done.json["at"][0]["diff"]["a"]
    assert loaded.at(0.3, 0.5, diff="y") == pytest.approx(0.9, rel=1e-5)
    assert "u_x,y" in call(tmp_path, *asked, "--save", "u.vti").out
    assert b'Name="diff_x,y"' in (tmp_path / "u.vti").read_bytes()
