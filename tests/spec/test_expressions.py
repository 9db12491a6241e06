"""Data as people really write them."""

import numpy as np
import pytest
import scipy.special
import sympy
from sympy import (
    Abs,
    Heaviside,
    Max,
    Min,
    Piecewise,
    Rational,
    Symbol,
    atan2,
    besselj,
    cos,
    erf,
    log,
    sign,
    sin,
    sqrt,
)

import codegen
from codegen import Ball, Box, Law, Linear, Problem, ProblemError, TwoPhase
from tests.support import LINE, SQUARE, assert_inner_close, built, example, sampled_f, x, y

DERIVED = {
    "Abs": (Abs(x) ** 3, lambda t: -6 * abs(t)),
    "sympify": (sympy.sympify("x**2") + Symbol("x", real=True), lambda t: -2),
    "Max, with the mean at the jump": (Max(x, 0) ** 2, lambda t: -1 - np.sign(t)),
    "Min": (Min(x, 0) ** 3, lambda t: -6 * np.minimum(t, 0)),
    "sign": (sign(x) * x**2, lambda t: -2 * np.sign(t)),
    "Abs squared": (Abs(sin(x)) ** 2, lambda t: -2 * np.cos(2 * t)),
    "Abs of what may be complex": (
        Abs(log(x + 2)) ** 2,
        lambda t: 2 * (np.log(t + 2) - 1) / (t + 2) ** 2,
    ),
    "Heaviside": (Heaviside(x) * x**3, lambda t: -6 * np.maximum(t, 0)),
    "Piecewise": (
        Piecewise((x**3 * log(x), x > 0), (0, True)),
        lambda t: -6 * scipy.special.xlogy(t.clip(0), t.clip(0)) - 5 * t.clip(0),
    ),
    "erf": (erf(x), lambda t: 4 * t * np.exp(-t * t) / np.sqrt(np.pi)),
    "besselj": (besselj(0, x), lambda t: -scipy.special.jvp(0, t, 2)),
    "removable": (
        sin(x) / x,
        lambda t: (
            (scipy.special.spherical_jn(0, abs(t)) - 2 * scipy.special.spherical_jn(2, abs(t))) / 3
        ),
    ),
    "Derivative": (sympy.Derivative(x**4, x), lambda t: -24 * t),
    "Integral": (sympy.Integral(sin(y), (y, 0, x)), lambda t: -np.cos(t)),
    "zero": (0, lambda t: 0),
}


@pytest.mark.parametrize("case", DERIVED)
def test_derived_f(case):
    exact, expected = DERIVED[case]
    (t,), f = sampled_f(exact=exact)
    assert np.isfinite(f[1:-1]).all()
    assert_inner_close(f, expected(t), 1e-7)


def test_removable_singularity_takes_its_limit():
    _, f = sampled_f(Ball({x: 0, y: 0}, 1), theta=2, exact=1 - (x**2 + y**2) ** Rational(2, 3))
    assert f[4, 4] == pytest.approx(256 / 81, rel=1e-12)
    assert_inner_close(f, 256 / 81)


@pytest.mark.parametrize(
    ("f", "limit"),
    [((1 - cos(x)) / x**2, 0.5), (x * log(x**2), 0), (1 + Abs(x) ** Rational(4, 3) / x, 1)],
)
@pytest.mark.parametrize("n", [8, 100_000])
def test_limits_of_given_data(f, limit, n):
    assert sampled_f(n=n, f=f, g=0)[1][n // 2] == pytest.approx(limit, abs=1e-6)


def test_f_is_derived_phase_by_phase():
    (t,), f = sampled_f(theta=TwoPhase(2, 4), exact=x * Abs(x) / 2)
    assert_inner_close(f, np.where(t > 0, -(t**2), t**4))
    v = Symbol("v")
    (t,), f = sampled_f(theta=Law(v, 1 + v**2), exact=x**2)
    assert_inner_close(f, -2 * np.abs(2 * t) ** (1 + t**4))


def test_special_functions_in_given_data():
    f = (
        erf(x)
        + atan2(y, x + 2)
        + besselj(1, y)
        + Heaviside(x)
        + Piecewise((1, (x > 0) & (y > 0)), (0, True))
    )
    (X, Y), found = sampled_f(SQUARE, f=f, g=0)
    expected = (
        scipy.special.erf(X) + np.arctan2(Y, X + 2) + scipy.special.j1(Y) + np.heaviside(X, 0.5)
    )
    assert_inner_close(found, expected + ((X > 0) & (Y > 0)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"exact": Abs(x)}, "kink .* at x = 0,"),
        ({"exact": Abs(x - 0.123456)}, "kink .* at x = 0.123456,"),
        ({"exact": sqrt(x**2) + 1000 * x}, "kink .* at x = 0,"),
        ({"exact": Max(x, 0.3)}, "kink .* at x = 0.3,"),
        ({"exact": Piecewise((x, x > 0.25), (x + 1, True))}, "jump at x = 0.25,"),
        ({"exact": Piecewise((x**2, x > 0.5), (x / 2, True))}, "kink .* at x = 0.5,"),
        ({"exact": sympy.floor(x)}, "floor"),
        ({"f": 1 / x, "g": 0}, "f = 1/x is not a finite real number at x = 0,"),
        ({"f": log(x**2), "g": 0}, r"f = log\(x\*\*2\) is not .* at x = 0,"),
        ({"f": x / Abs(x), "g": 0}, "no limit"),
        ({"f": sqrt(x), "g": 0}, r"f = sqrt\(x\) is not .* at x = -0.75,"),
        ({"f": 1 + sympy.I * x, "g": 0}, r"f = I\*x \+ 1 is not .* at x = -0.75,"),
        ({"f": 1, "g": log(x + 1)}, r"g = log\(x \+ 1\) is not .* at x = -1,"),
        ({"exact": Abs(x) ** 1.5}, "derived from exact = .* at x = 0,"),
        ({"exact": x, "theta": 2 * x}, r"theta = 2\*x is -1.5 at x = -0.75"),
        ({"f": sympy.Function("phi")(x), "g": 0}, "holds phi"),
        ({"f": sympy.Function("sin")(x), "g": 0}, "holds sin"),
        ({"f": sympy.mathieus(1, 2, x), "g": 0}, "holds mathieus"),
        ({"f": sympy.DiracDelta(x), "g": 0}, "holds DiracDelta"),
        ({"f": 1 / (10 * x - 2.5) ** 2 + 1 / sin(sympy.pi * (x + 0.25)), "g": 0}, "no limit"),
        ({"exact": sympy.acot(x + 0.1)}, "jump at x = -0.1,"),
        ({"exact": sympy.atan(1 / (x - 0.3))}, "jump at x = 0.3,"),
        ({"exact": sympy.asin(sin(2 * x))}, r"kink .* at x = -?0\.785"),
        ({"exact": "x**2"}, "not the text"),
    ],
)
def test_refused(keywords, message):
    with pytest.raises(ProblemError, match=message):
        sampled_f(**keywords)


def test_kink_along_a_curve_is_refused_and_one_outside_the_domain_is_not():
    with pytest.raises(ProblemError, match="kink"):
        sampled_f(SQUARE, exact=Abs(x**2 + y**2 - 0.3))
    assert_inner_close(sampled_f(Ball({x: 0, y: 0}, 0.5), exact=Abs(x**2 + y**2 - 0.3))[1], 4)


def test_assumptions_that_the_domain_breaks_are_refused():
    with pytest.raises(ProblemError, match="assumptions"):
        built(Box({Symbol("x", positive=True): (-1, 1)}), Linear(1), f=1, g=0)


def test_theta_in_any_form_gives_the_same_module():
    forms = Rational(1, 2), 0.5, np.float64(0.5), np.float32(0.5), sympy.Float(0.5), np.array(0.5)
    first, *others = (built(LINE, Linear(1), theta, cos(x))._model.sources for theta in forms)
    assert all(other == first for other in others)


def test_matrix_in_any_form_gives_the_same_module():
    forms = (
        2,
        [[2, 0], [0, 2]],
        2 * np.eye(2),
        np.array([[2, 0], [0, 2]], np.int8),
        2 * sympy.eye(2),
        2 * sympy.Identity(2),
    )
    first, *others = (built(SQUARE, Linear(A), f=1, g=0)._model.sources for A in forms)
    assert all(other == first for other in others)


def test_constant_data():
    solution = built(LINE, Linear(1), f=2, g=3).solve(n=10, scheme="second-order")
    np.testing.assert_allclose(solution.u, 4 - solution.axes[0] ** 2, rtol=1e-8)


NAMES = [
    "lambda",
    "gamma",
    "I",
    "in",
    "h",
    "u",
    "θ",
    "a_{11}",
    "f",
    "eps",
    "numpy",
    "t0",
    "point",
    "x y",
    "q",
    "symbol_0",
]
NAMES += ['"""', "it's\nraise SystemExit(9)", "\\", "{{ 7 * 7 }}", "$", "__import__('os')._exit(9)"]


@pytest.mark.parametrize(("first", "second"), list(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)))
def test_any_name_works_and_never_becomes_code(first, second, tmp_path):
    t, a = Symbol(first), Symbol(second)
    problem = Problem(
        Box({t: (0, 1)}), Linear(a + t), exact=a * t**2, parameters={a: 1}, name=first
    )
    solution = codegen.build(problem).solve(
        n=4, scheme="second-order", parameters={second: 3}, save=tmp_path / "u.npz"
    )
    np.testing.assert_allclose(solution.u, 3 * solution.axes[0] ** 2, atol=1e-8)
    assert codegen.load(tmp_path / "u.npz").parameters == {second: 3}
    assert codegen.check(problem, n=4).passed


def test_arrays_in_any_layout_act_as_their_plain_copies():
    module, plain = (
        example("isaacs_2d"),
        np.random.default_rng(0).integers(-3, 4, (9, 9)).astype(float),
    )
    frozen = plain.copy()
    frozen.flags.writeable = False
    forms = [
        plain.T.copy().T,
        np.repeat(plain, 2, axis=1)[:, ::2],
        plain.astype(np.float32),
        plain.astype(int),
        frozen,
        plain.astype(">f8"),
        plain.tolist(),
    ]
    expected = module.solve(n=8, f=plain, g=plain, initial=plain).u, module.residual(plain)
    for form in forms:
        assert np.array_equal(module.solve(n=8, f=form, g=form, initial=form).u, expected[0])
        assert np.array_equal(module.residual(form), expected[1])
    assert np.array_equal(plain, frozen) and np.array_equal(expected[0][0], plain[0])


def test_a_solution_s_own_arrays_can_be_passed_back():
    module = example("isaacs_2d")
    own = module.solve(n=8)
    assert module.solve(n=8, f=own.f, g=own.u).error == pytest.approx(own.error)


@pytest.mark.parametrize("name", ["f", "g", "initial"])
def test_bad_arrays_are_refused(name):
    for values, message in [
        (np.ones(9), "shape"),
        (np.ones((9, 8)), "shape"),
        (np.full((9, 9), np.nan), "at x ="),
        (1j * np.ones((9, 9)), "real"),
        (x, "array"),
    ]:
        with pytest.raises(ProblemError, match=message):
            example("isaacs_2d").solve(n=8, **{name: values})


def test_array_g_is_refused_where_arms_are_cut():
    with pytest.raises(ProblemError, match="between nodes"):
        example("annulus").solve(n=16, scheme="second-order", g=np.zeros((17, 17)))
