"""The scheme that is monotone and second order."""

import numpy as np
import pytest
import sympy
from sympy import Interval, Matrix, Rational, cos, exp, sin, tanh

import codegen
from codegen import (
    Ball,
    Bellman,
    Box,
    Control,
    Isaacs,
    Law,
    Linear,
    Problem,
    ProblemError,
    Pucci,
    TwoPhase,
)
from codegen.runtime.model import Model
from codegen.runtime.options import Options
from tests import plain
from tests.random_sets.robustness import random_case
from tests.support import (
    BOXES,
    CUBE,
    FAMILIES,
    LINE,
    ROOT,
    SLOPE,
    SQUARE,
    built,
    example,
    fitted_order,
    x,
    y,
    z,
)

a, v = sympy.symbols("a v")
FAMILY, DISC = Isaacs(FAMILIES[2]), Ball({x: 0, y: 0}, 1)
CUSP = 1 - (x**2 + y**2) ** Rational(5, 8)
CAP = cos(x) * cos(y)
WAVY = sin(3 * x + 0.3) * cos(2 * y + 0.1)
# From an independent NumPy prototype: maximum errors for 32, 64, 128 and 256 cells a side.
REFERENCE = {
    "cap": (FAMILY, 2, CAP, [0.015283, 0.0039383, 0.00099127, 0.00024821]),
    "wavy": (FAMILY, 1, WAVY, [0.042602, 0.0096915, 0.0025818, 0.00059228]),
    "two_phase": (FAMILY, TwoPhase(1, 3), CAP - 0.7, [None, 0.001038, 0.0003671, 0.0001151]),
    "cusp": (Linear(1), 3, CUSP, [0.0036838, 0.0016854, 0.00074275, 0.00032083]),
}  # fmt: skip
NO_AXES = [[1, 1], [1, 3]], [[5, -2], [-2, 1]]  # each puts no weight on some axis
STEERED = Control(Matrix([[2, a], [a, 1]]), drift=[3 * a, x], discount=1, cost=y)
# One of each kind of kernel and of θ, with and without drifts and cut arms.
KINDS = {
    "1D, varying": (LINE, Bellman([1 + x**2, 3]), 1.3),
    "no weight on an axis": (DISC, Bellman(NO_AXES), 2),
    "varying, unrolled": (SQUARE, Linear([[2 + x, y / 2], [y / 2, 2]]), 1 + x**2),
    "drift": (DISC, Linear(Control(1, drift=[4 * y, -2])), 1),
    "drift, θ = 0": (SQUARE, Linear(Control([[1, 0], [0, 9]], drift=[2, 9 * x])), 0),
    "table": (DISC, Isaacs(STEERED, inf={a: Interval(-1, 1)}), Law(v, 2 + tanh(v))),
    "sectors": (DISC, Pucci(1, 9, "inf"), TwoPhase(1, 2)),
    "3D": (Ball({x: 0, y: 0, z: 0}, 1), Isaacs(FAMILIES[3]), 0.5),
    "3D Pucci": (CUBE, Pucci(1, 2), 1),
}


def kind(name):
    domain, F, theta = KINDS[name]
    exact = [exp(x), SLOPE, SLOPE + z**2 / 4][len(domain.coordinates) - 1]
    return built(domain, F, theta, exact)


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_errors(case):
    *arguments, errors = REFERENCE[case]
    module = built(SQUARE, *arguments)
    for k, error in enumerate(errors):
        solution = module.solve(n=32 << k, scheme="centred")
        assert solution.monotone and solution.eps == 0 and solution.bound < 1e-5
        assert error is None or solution.error == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("theta", [1, 2, 0.7])
def test_residual_against_plain_numpy(theta):
    module, random = built(SQUARE, FAMILY, theta, f=0, g=0), np.random.default_rng(0)
    for size in (1e-3, 0.03, 1):
        u, f = size * random.normal(size=(21, 21)), random.normal(size=(21, 21))
        operator = plain.residual(u, 0.1, 1, FAMILIES[2], 0, 0, "second-order")
        expected = operator - plain.tangent_source(u, 0.1, theta, plain.inner(f), weight=0.5)
        found = plain.inner(module.residual(u, f=f, scheme="centred"))
        np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.every(4)
def test_order(name):
    cells = (12, 18, 27) if name.startswith("3D") else (48, 96, 192)
    # With two phases f jumps, and a node's value misplaces that jump by up to h / 2.
    assert fitted_order(kind(name), cells, scheme="centred") > (1 if name == "sectors" else 1.7)


@pytest.mark.parametrize(
    "name", [name for name in KINDS if name not in ("table", "sectors")] + ["pucci"]
)
@pytest.mark.every(2)
def test_raising_one_value_raises_no_other_residual(name):
    module = example("pucci_disc") if name == "pucci" else kind(name)
    options = {"scheme": "centred", "n": 10, "samples": 3}
    shape, random = module.solve(steps=0, **options).u.shape, np.random.default_rng(1)
    for _ in range(40):
        size = 10 ** random.uniform(-3, 0)
        u, f = (
            size * random.normal(size=shape),
            10 ** random.uniform(-1, 2) * random.normal(size=shape),
        )
        lift = np.zeros(shape)
        lift[tuple(random.integers(1, 10, len(shape)))] = size * 10 ** random.uniform(-2, 1)
        before, after = (module.residual(w, f=f, **options) for w in (u, u + lift))
        rise = np.nan_to_num(after - before)
        assert rise[lift == 0].max() <= 1e-10 and rise[lift > 0].min() >= 0


@pytest.mark.parametrize("name", ["1D, varying", "no weight on an axis", "drift", "sectors"])
@pytest.mark.every(3)
def test_euler_agrees_with_newton(name):
    euler, newton = (
        kind(name).solve(n=14, scheme="centred", solver=s) for s in ("euler", "newton")
    )
    assert euler.converged and np.nanmax(np.abs(euler.u - newton.u)) < 1e-7


def test_it_has_no_units():
    length, size = sympy.symbols("length size")
    module = built(
        Ball({x: 0, y: 0}, length),
        Pucci(1, 3),
        2,
        exact=size * cos(x / length) * cos(y / length) + a,
        parameters={length: 1, size: 1, a: 0},
    )
    unit = module.solve(n=40, scheme="centred").u
    for L, U, offset in ((1e4, 1, 0), (1e-4, 1e4, 0), (1, 1e-4, 0), (1, 1, 1000)):
        scaled = module.solve(n=40, scheme="centred", parameters={length: L, size: U, a: offset})
        assert np.nanmax(np.abs((scaled.u - offset) / U - unit)) < 1e-7


def test_strong_drift_is_upwinded_just_enough():
    module = built(Box({x: (0, 1)}), Linear(Control(1, drift=[-a])), f=0, g=x, parameters={a: 1})
    layer = module.solve(n=20, scheme="centred", parameters={a: 1e4})
    assert np.diff(layer.u).min() >= -1e-12 and np.abs(layer.u[:-1]).max() < 1e-3
    # While h b < 1.8 it is the centred difference, whose solution is a geometric sequence.
    powers = ((1 + 0.5) / (1 - 0.5)) ** np.arange(21)
    found = module.solve(n=20, scheme="centred", parameters={a: 20}).u
    np.testing.assert_allclose(found, (powers - 1) / (powers[-1] - 1), atol=1e-8)


def test_given_data_on_a_disc():
    solution = built(DISC, Linear(1), 2, f=0.03, g=300).solve(scheme="centered")
    assert solution.scheme == "centred"
    assert np.nanmax(solution.u) - 300 == pytest.approx(0.75 * (0.75 * 0.03) ** (1 / 3), rel=2e-3)


@pytest.mark.parametrize("two_phase", [False, True])
@pytest.mark.parametrize("seeds", [range(1, 36, 3), range(0, 36, 3), range(2, 36, 3)])
@pytest.mark.every(6)
def test_random_problems_converge(seeds, two_phase):
    for seed in seeds:
        case = random_case(seed, "centred", two_phase)
        assert case.module.solve(**case.keywords).converged


def test_eps_is_refused_with_the_reason():
    with pytest.raises(ProblemError, match="has no ε"):
        example("paper_1").solve(scheme="centred", eps=0.1)


def test_module_of_format_1_says_to_generate_again():
    model = Model.beside(str(ROOT / "tests" / "saved" / "format_1" / "__init__.py"))
    for options in ({"scheme": "centred"}, {"accuracy": 1e-3}):
        with pytest.raises(ProblemError, match="Generate it again"):
            model.solve(**options)


def test_basin_that_f_forbids_is_reported_and_counted():
    module = built(LINE, Linear(Control(1, discount=1)), 2, f=1e-3, g=100)
    with pytest.warns(codegen.CodegenWarning, match="not the viscosity solution"):
        solution = module.solve(scheme="second-order")
    true = module.solve().u  # within 1/300 of g, since u'² u = f
    assert np.abs(true - 100).max() < 0.004
    assert 0.5 < solution.error_estimate / np.abs(solution.u - true).max() < 5


@pytest.mark.parametrize("sign", [1, -1])
def test_plateau_is_held(sign):
    problem = Problem(LINE, Linear(Control(1, discount=1)), 2, f=sign * 1e-3, g=sign * 100)
    solution = codegen.build(problem).solve(scheme="centred")
    cone = 100 + np.sqrt(1e-5) * (1 - np.abs(solution.axes[0]))  # since u'² u = f
    assert np.abs(sign * solution.u - cone).max() < solution.error_estimate < 1e-4
    checks = codegen.check(problem, scheme="centred", n=20).checks
    assert [check.status for check in checks[2:5]] == ["proved"] * 3


@pytest.mark.parametrize("scheme", ["centred", "monotone"])
def test_plateau_below_the_rim_is_found_in_few_steps(scheme):
    module = built(SQUARE, Linear(Control(1, discount=2)), 2, f=3, g=300 + x * y + x / 2)
    solution = module.solve(scheme=scheme)
    # It rises from the lowest g, at (-1, 1), with the slope of |Du|² 2 u = 3.
    assert solution.u.min() == 298.5 and solution.iterations < 40
    assert solution.at(0.5, -0.5) - solution.at(0, 0) == pytest.approx(np.sqrt(1.5 / 597), rel=0.02)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_cell_is_shared_by_the_slope_of_v_even_on_a_wall(dimension):
    walls = {True: codegen.Robin(1, 0)}
    module = built(BOXES[dimension], Linear(1), theta=TwoPhase(1, 2), f=1, boundary=walls)
    exponent = module._model.discretise(Options(n=7, scheme="centred")).exponent
    v = np.random.default_rng(dimension).normal(size=(8,) * dimension) / 3
    change = np.linalg.norm([np.gradient(v, axis=k) for k in range(dimension)], axis=0)
    np.testing.assert_allclose(exponent.share_of_cell(v), np.clip(0.5 + v / change, 0, 1), 1e-12)
