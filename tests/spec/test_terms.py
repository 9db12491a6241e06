"""Laws of the slope, Hamiltonians, reactions, obstacles and two-phase operators."""

import functools
import re

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.optimize import brentq
from sympy import (
    Abs,
    Heaviside,
    Interval,
    Matrix,
    Max,
    Piecewise,
    atan,
    besselj,
    cos,
    exp,
    log,
    oo,
    sin,
    sinh,
    sqrt,
    symbols,
    tanh,
)

import codegen
from codegen import (
    Ball,
    Bellman,
    Box,
    Control,
    Isaacs,
    Law,
    Linear,
    MongeAmpere,
    Problem,
    ProblemError,
    Pucci,
    Slope,
    TwoPhase,
    pipeline,
)
from codegen.runtime.model import Model
from tests.random_sets import robustness
from tests.support import FAMILIES, LINE, ROOT, SLOPE, SQUARE, built, example, fitted_order, x, y

p, v, a, b, c, mu = symbols("p v a b c mu")
r, DISC = sqrt(x**2 + y**2), Ball({x: 0, y: 0}, 1)
DOME = Piecewise((sqrt(1 - r**2), r <= 0.9), ((1 - 0.9 * r) / sqrt(0.19), True))
OVER_DOME = Piecewise(
    (DOME, r <= 0.697965148223374), (0.471519893402112 - 0.680259411891719 * log(r), True)
)
# Every term and function at once, on operators of two kinds.
EVERYTHING = Problem(
    DISC,
    TwoPhase(Pucci(1, 2), Isaacs(Control(Matrix([[2, a], [a, 2]]), [a, 1]), inf={a: [-1, 1] * 9})),
    degeneracy=Slope(p, p**b * log(2 + p) + (1 + x) * log(1 + p**3)),
    hamiltonian=Slope(p, y**2 + Piecewise((tanh(p), x > 0), (atan(p), True))),
    reaction=Law(v, sinh(v) + exp(v / 3) + Max(v, 0) ** 0.3),
    lower=-9,
    upper=9 + x,
    exact=SLOPE + 2,
    parameters={b: 1.2},
)


@functools.cache
def on_a_line():
    """|u′|^a (-u″) + c |u′|² + b u₊^μ = f, with f and g left to the call."""
    laws = {"reaction": Law(v, b * Max(v, 0) ** mu), "hamiltonian": Slope(p, c * p**2)}
    return built(LINE, Linear(1), a, f=0, g=0, parameters={a: 0, b: 0, c: 0, mu: 1}, **laws)


@pytest.mark.parametrize(
    ("arguments", "exact", "n", "prototype"),
    [
        (
            (LINE, 1, {"f": 0, "reaction": Law(v, 18 * Max(v, 0))}),
            Max(Abs(x) - 0.3, 0) ** 3,
            512,
            1.3e-6,
        ),
        ((LINE, 1, {"f": -9 / 8, "lower": 0}), Max(Abs(x) - 0.3, 0) ** 1.5, 512, 2.2e-5),
        ((SQUARE, -0.5, {"f": 9 / sqrt(3)}), 1 - r**3, 128, 0.0029),
    ],
)
def test_closed_forms_of_the_prototype(arguments, exact, n, prototype):
    domain, theta, more = arguments
    solution = built(domain, Linear(1), theta, exact, **more).solve(n=n)
    assert (solution.scheme, solution.monotone, solution.warnings) == ("centred", True, [])
    assert solution.error <= 1.1 * prototype
    assert 0.5 < solution.error_estimate / solution.error < 5


def test_radial_obstacle_has_its_published_errors_and_contact_set(tmp_path):
    module = built(Box({x: (-2, 2), y: (-2, 2)}), Linear(1), f=0, lower=DOME, exact=OVER_DOME)
    assert [module.solve(n=n).error for n in (8, 16)] == pytest.approx([0.01334, 0.01428], abs=5e-6)
    solution = module.solve(n=200, save=tmp_path / "u.npz")
    radii = np.hypot(*np.meshgrid(*solution.axes))
    assert set(solution.contact[radii < 0.68]) == {-1}
    assert set(solution.contact[radii > 0.72]) == {0}
    assert np.abs(solution.u - solution.exact)[radii < 0.68].max() < 1e-15
    np.testing.assert_array_equal(codegen.load(tmp_path / "u.npz").contact, solution.contact)
    solution.save(tmp_path / "u.csv")
    table = np.genfromtxt(tmp_path / "u.csv", delimiter=",", names=True)
    assert table["contact"].sum() == solution.contact.sum()
    assert "lower obstacle" in solution.plot().axes[0].get_legend().get_texts()[0].get_text()
    assert module.solve(n=512, cross_check=False).cycles <= 2 * solution.cycles


def test_two_obstacles_one_of_them_partial():
    """-u″ = -8 sign(x), clamped at ±1/8: parabolas that meet the obstacles with no slope."""
    upper = Piecewise((1 / 8, x < 0), (oo, True))
    f = -8 * Heaviside(x) + 8 * Heaviside(-x)
    solution = built(LINE, Linear(1), f=f, g=0, lower=-1 / 8, upper=upper).solve(n=1001)
    t = np.abs(solution.axes[0])
    free = np.maximum(np.sqrt(1 / 32) - np.minimum(t, 1 - t), 0)
    assert solution.u == pytest.approx(np.sign(solution.axes[0]) * (4 * free**2 - 1 / 8), abs=1e-5)
    assert (solution.contact[250], solution.contact[500], solution.contact[750]) == (1, 0, -1)


@pytest.mark.parametrize(("theta", "order"), [(0, 0.1), (0, 0.5), (0, 0.9), (2, 0.5), (-0.4, 0.2)])
def test_dead_cores_from_given_data(theta, order):
    """u = (|x| - 0.4)₊^k, where k = (2 + θ) / (1 + θ - μ)."""
    k = (2 + theta) / (1 + theta - order)
    parameters = {a: theta, mu: order, b: k ** (1 + theta) * (k - 1)}
    solution = on_a_line().solve(n=777, g=0.6**k, parameters=parameters)
    error = np.abs(solution.u - np.maximum(np.abs(solution.axes[0]) - 0.4, 0) ** k).max()
    assert error <= min(5e-4 * 0.6**k, 2 * solution.error_estimate)
    assert np.abs(solution.u[300:-300]).max() < 1e-8 * 0.6**k


def test_hamiltonian_is_second_order_until_it_must_be_upwinded():
    """By Hopf and Cole, -u″ + c u′² = 1 is solved by log(cosh √c / cosh √c x) / c."""

    def error(n, rate):
        solution = on_a_line().solve(n=n, f=1, parameters={c: rate})
        assert solution.monotone
        t, root = np.abs(solution.axes[0]), np.sqrt(rate)
        exact = (np.logaddexp(root, -root) - np.logaddexp(root * t, -root * t)) / rate
        return np.abs(solution.u - exact).max() / exact.max()

    assert error(100, 4) / error(200, 4) == pytest.approx(4, rel=0.05)
    assert error(100, 1e8) < 0.03  # the distance to the boundary, over √c


def test_law_against_a_boundary_value_solver():
    law = Slope(p, p + (1 + x) * p**3)
    solution = built(LINE, Linear(1), degeneracy=law, f=1, g=2 * x).solve(accuracy=1e-7)
    t = solution.axes[0]

    def rates(t, w):
        return [w[1], -1 / (w[1] + (1 + t) * w[1] ** 3)]

    ode = solve_bvp(
        rates,
        lambda lo, hi: [lo[0] + 2, hi[0] - 2],
        t,
        [2 * t, 2 + 0 * t],
        tol=1e-9,
        max_nodes=10**5,
    )
    assert solution.u == pytest.approx(ode.sol(t)[0], abs=1e-7)


@pytest.mark.parametrize(("least", "error"), [(1, 1e-5), (0.5, 3e-4)])
def test_two_phase_operator_from_given_data(least, error):
    """The curvature is -1 where u > 0 and -1/10 where u < 0, and u′ is continuous."""
    F = TwoPhase(Bellman([1, b]), Linear(10))
    solution = built(LINE, F, f=1, g=x / 2, parameters={b: least}).solve(n=333)
    t = solution.axes[0]
    zero = brentq(
        lambda z: (0.5 + (1 - z) ** 2 / 2) / (1 - z) - (0.5 - (1 + z) ** 2 / 20) / (1 + z),
        -0.9,
        0.9,
    )
    slope = (0.5 + (1 - zero) ** 2 / 2) / (1 - zero)
    exact = slope * (t - zero) - (t - zero) ** 2 / np.where(t > zero, 2, 20)
    assert solution.u == pytest.approx(exact, abs=error)
    assert set(solution.policy["alpha"][1:-1][exact[1:-1] > 0.02]) == {0}
    assert np.isnan(solution.policy["alpha"][exact < -0.02]).all()


@pytest.mark.long
def test_everything_at_once_is_second_order_and_passes_its_checks():
    module = codegen.build(EVERYTHING)
    assert fitted_order(module, [24, 48, 96]) > 1.8
    report = codegen.check(EVERYTHING, n=12)
    assert report.passed, report
    assert all(part in report.latex() for part in (r"\sigma", "H(x", "r(x", r"\psi_-", "where"))
    solution = module.solve(n=24, cross_check=False)
    assert np.nanmax(np.abs(module.residual(solution.u))) < 1e-4
    by_euler = module.solve(n=24, solver="euler", cross_check=False)
    assert np.nanmax(np.abs(by_euler.u - solution.u)) < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_raising_a_neighbour_never_raises_the_residual(seed):
    random = np.random.default_rng(seed)
    values = random.uniform([-0.95, 0, -30, 0.1], [4, 50, 30, 2])
    options = {"parameters": dict(zip((a, b, c, mu), values, strict=True)), "f": random.normal()}
    u = random.normal(size=3000) * 10 ** random.uniform(-6, 0, 3000) + np.linspace(
        0, seed % 3, 3000
    )
    raised = u + 1e-4 * np.abs(np.gradient(u)) * (np.arange(u.size) % 3 == 0)
    before, after = (on_a_line().residual(w, **options)[1:-1] for w in (u, raised))
    sign = np.where((raised > u)[1:-1], 1, -1)
    assert (sign * (after - before) >= -1e-11 * (np.abs(before) + 1)).all()


def test_reaction_that_falls_is_solved_with_a_warning_or_found_to_have_no_solution():
    """Bratu's problem, whose top is 2 log cosh t where t² = b cosh² t / 2."""
    module = built(LINE, Linear(1), f=0, g=0, reaction=Law(v, -b * exp(v)), parameters={b: 0.5})
    with pytest.warns(codegen.CodegenWarning, match="need not be unique"):
        lower = module.solve()
    upper = module.solve(initial=3 * np.cos(np.linspace(-1.57, 1.57, 201)))
    for solution, bracket in ((lower, (0, 1.2)), (upper, (1.2, 5))):
        t = brentq(lambda t: t - np.cosh(t) / 2, *bracket)
        assert solution.at(0) == pytest.approx(2 * np.log(np.cosh(t)), abs=5e-4)
        assert (solution.monotone, solution.bound) == (False, None)
    with pytest.raises(codegen.ConvergenceError, match="may be no solution"):
        module.solve(n=20, parameters={b: 1})


def test_negative_parameter_changes_the_default_scheme():
    module = built(LINE, Linear(1), a, f=1, g=0, parameters={a: 1})
    assert module.solve().scheme == "monotone"
    singular = module.solve(parameters={a: -0.5})
    assert (singular.scheme, singular.at(0)) == ("centred", pytest.approx(1 / 12, abs=2e-3))
    with pytest.raises(ProblemError, match="name the centred scheme"):
        module.solve(parameters={a: -0.5}, scheme="monotone")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"theta": -1}, "above -1"),
        ({"theta": 1, "degeneracy": Slope(p, p)}, "only one"),
        ({"theta": Slope(p, p)}, "degeneracy=Slope"),
        ({"reaction": v}, r"reaction=Law\(v"),
        ({"hamiltonian": Law(v, v)}, r"hamiltonian=Slope\(p"),
        ({"reaction": Law(v, p)}, "undeclared symbol 'p'"),
        ({"reaction": Law(v, besselj(0, v))}, "applies besselj to the solution"),
        ({"reaction": Law(v, v / x)}, "coefficient .* at x = 0"),
        ({"degeneracy": Slope(p, Max(p - 1, 0))}, "positive for"),
        ({"hamiltonian": Slope(p, sqrt(p - 1))}, "finite real number"),
        ({"lower": 1 - 2 * x**2, "upper": 0.9}, "cross: at x = 0,"),
        ({"lower": x / 2}, "crosses g: at x = 1 "),
        ({"upper": x / 2}, "crosses g: at x = -1 "),
        (
            {"f": None, "g": None, "exact": x**2, "lower": 0},
            "at x = 0.*Give f",
        ),
        ({"F": MongeAmpere(), "theta": 1}, "does not combine with theta"),
        ({"F": MongeAmpere(), "reaction": Law(v, v)}, "does not combine with reaction"),
        ({"F": TwoPhase(MongeAmpere(), Linear(1))}, "cannot be a phase"),
        ({"F": TwoPhase(1, 2)}, "F must be"),
        ({"theta": TwoPhase(Linear(1), Linear(2))}, "given as F"),
        ({"F": TwoPhase(Linear(1), Isaacs(a, sup={a: Interval(-1, 1)}))}, "not elliptic"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ProblemError, match=message):
        built(**{"domain": LINE, "F": Linear(1), "f": 1, "g": 0} | keywords).solve(n=8)


@pytest.mark.parametrize("options", [{"scheme": "monotone"}, {"scheme": "second-order"}])
def test_other_schemes_are_refused_by_name(options):
    with pytest.raises(ProblemError, match=f"{options['scheme']} scheme does not take lower"):
        example("obstacle").solve(**options)


def test_root_of_a_negative_solution_is_refused():
    module = built(LINE, Linear(1), f=b, g=1, reaction=Law(v, 48 * sqrt(v)), parameters={b: 0})
    assert module.solve().at(0.75) == pytest.approx(1 / 16, abs=1e-4)  # (2 |x| - 1)⁴
    with pytest.raises(ProblemError, match="no real value for u = -"):
        module.solve(parameters={b: -20})


def test_study_of_a_new_term():
    study = codegen.study(example("singular_law"), h=[1 / 16, 1 / 32, 1 / 64])
    assert study.order > 1.3


def test_papers_kernels_hold_no_further_term():
    sources = pipeline.generate(Problem(SQUARE, Isaacs(FAMILIES[2]), 2, cos(x) * sin(y)))
    assert not re.search(
        r"lower|preconditioning|stretch", sources["centred.pyx"] + sources["monotone.pyx"]
    )


@pytest.mark.parametrize("name", ["format_3", "format_3_time", "format_4", "format_5"])
def test_saved_module_with_terms_solves_as_it_did(name):
    saved = codegen.load(ROOT / f"tests/saved/{name}.npz")
    model = Model.beside(ROOT / f"tests/saved/{name}/__init__.py")
    solution = model.solve(h=saved.h, dt=saved.dt, stepper=saved.stepper)
    np.testing.assert_allclose(solution.u, saved.u, atol=1e-6)
    np.testing.assert_array_equal(solution.contact, saved.contact)
    np.testing.assert_array_equal(solution.times, saved.times)


@pytest.mark.parametrize("term", ["a reaction", "two-phase F"])
@pytest.mark.every(2)
def test_random_problems_converge(term):
    for seed in range(1, 30, 3):  # those in 2D, which share their kernels
        case = robustness.random_case(seed, "centred", term=term)
        assert case.module.solve(**case.keywords).converged


@pytest.mark.parametrize("seed", [58, 73])
@pytest.mark.every(2)
def test_operators_that_both_hold_u_at_zero_settle(seed):
    case = robustness.random_case(seed, "centred", term="two-phase F")
    solution = case.module.solve(**case.keywords)
    keywords = {name: case.keywords[name] for name in ("parameters", "f", "n")}
    residual = np.abs(case.module.residual(solution.u, **keywords)).max()
    assert residual < 1e-3 * np.abs(keywords["f"]).max() and solution.iterations < 500
    assert np.mean(np.abs(solution.u) < 1e-3 * np.abs(solution.u).max()) > 0.05
