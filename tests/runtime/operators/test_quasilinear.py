"""Coefficients that follow u and Du, against closed forms and an independent prototype's errors."""

import functools

import numpy as np
import pytest
from scipy.optimize import brentq
from sympy import (
    Abs,
    Eq,
    Function,
    Interval,
    Matrix,
    Max,
    Min,
    Rational,
    cos,
    exp,
    hessian,
    log,
    sin,
    sqrt,
    symbols,
    tanh,
)

import codegen
from codegen import (
    Ball,
    Box,
    ConvergenceError,
    Inf,
    Neumann,
    Problem,
    ProblemError,
    Pucci,
    Robin,
    Sup,
    divergence,
    gradient,
    laplacian,
)
from codegen.proofs.interpret import evaluate
from codegen.scheme.spreading import spread
from tests.support import LINE, SLOPE, SQUARE, built, example, fitted_order, x, y, z

a, b, p, t = symbols("a b p t")
U = Function("u")
u, flow, front = U(x, y), U(x, y, t), U(x, t)
Du, r, DISC = gradient(u), sqrt(x**2 + y**2), Ball({x: 0, y: 0}, 1)
ux, uy = Du
AREA = divergence(Du / sqrt(1 + Du.dot(Du)))


def along_the_slope(unknown):
    slope = gradient(unknown)
    return slope.dot(hessian(unknown, unknown.args) * slope)


def normalised(unknown):
    slope = gradient(unknown)
    return -laplacian(unknown) - (p - 2) * along_the_slope(unknown) / slope.dot(slope)


def test_scherk():
    module = built(SQUARE, equation=AREA, exact=log(cos(y) / cos(x)))
    for n, error in {32: 4.8e-5, 64: 1.2e-5, 128: 3.0e-6}.items():
        solution = module.solve(n=n)
        assert solution.error == pytest.approx(error, rel=0.05)
        assert solution.monotone and not solution.warnings and solution.iterations <= 5


@functools.cache
def p_laplacian(has_critical_point):
    domain = SQUARE if has_critical_point else Box({x: (0.5, 1.5), y: (0.5, 1.5)})
    exact = 1 - x**2 - 3 * y**2 if has_critical_point else r ** ((p - 2) / (p - 1))
    return built(domain, equation=normalised(u), exact=exact, parameters={p: 4})


@pytest.mark.parametrize(("power", "error"), [(1.3, 1.3e-5), (4, 4.1e-6), (10, 4.3e-6)])
def test_p_harmonic(power, error):
    module, parameters = p_laplacian(False), {p: power}
    solution = module.solve(n=128, parameters=parameters)
    assert solution.error < 2 * error and solution.monotone
    assert fitted_order(module, (16, 32, 64), parameters=parameters) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("power", "error"), [(1.3, 3.2e-5), (4, 6.2e-4), (10, 1.5e-3)])
def test_critical_point(power, error):
    solution = p_laplacian(True).solve(n=128, parameters={p: power})
    assert solution.error < min(2 * error, solution.error_estimate)
    assert solution.monotone == (power < 10) == (not solution.warnings)
    assert all("of its 16129 equations rise" in warning for warning in solution.warnings)


def converges(module, exact, cells, rate, **options):
    errors = []
    for n in cells:
        solution = module.solve(n=n, **options)
        mesh = np.meshgrid(*solution.axes, indexing="ij")
        errors.append(np.nanmax(np.abs(solution.u - exact(*mesh))))
        assert errors[-1] < 3 * solution.error_estimate
    assert errors[-1] < errors[0] * (cells[0] / cells[-1]) ** rate
    return solution


@pytest.mark.parametrize("power", [1.5, 4])
def test_torsion(power):
    def exact(x, y):
        dual = power / (power - 1)
        return 2 ** (1 - dual) / dual * (1 - np.hypot(x, y) ** dual)

    equation = Eq(-divergence(Du.norm() ** (p - 2) * Du), 1)
    module = built(DISC, equation=equation, g=0, parameters={p: 3})
    converges(module, exact, (32, 128), 1.2, parameters={p: power})


@pytest.mark.long
def test_aronsson():
    g = Abs(x) ** Rational(4, 3) - Abs(y) ** Rational(4, 3)
    module = built(SQUARE, equation=along_the_slope(u), g=g)
    last = converges(module, lambda x, y: abs(x) ** (4 / 3) - abs(y) ** (4 / 3), (32, 128), 0.8)
    assert not last.monotone


def test_circles_shrink():
    slope = gradient(flow)
    equation = Eq(flow.diff(t), slope.norm() * divergence(slope / slope.norm()))
    module = built(SQUARE, equation=equation, initial=r, g=sqrt(r**2 + 2 * t), time={t: (0, 0.2)})
    converges(module, lambda x, y: np.sqrt(x**2 + y**2 + 0.4), (24, 48), 1.8)


def test_area_within_a_level_line_falls_at_the_rate_of_2_pi():
    solution = example("curvature_flow").solve(n=96, cross_check=False)
    areas = [(0.5 - 4 * frame).clip(0, 1).sum() * solution.h**2 for frame in solution.frames]
    assert np.polyfit(solution.times, areas, 1)[0] == pytest.approx(-2 * np.pi, rel=0.03)


def test_steep_cap_stays_on_its_wire_where_arms_are_short():
    module = built(DISC, equation=Eq(-AREA, 1.8), exact=sqrt(1 / 0.81 - r**2), f=0)
    for n in (50, 64, 101):
        solution = module.solve(n=n)
        assert solution.error < 1 / n**2 and solution.iterations < 8


def test_porous_medium_keeps_its_mass_and_moves_its_front():
    start, equation = sqrt(Max(0.25 - x**2 / 12, 0)), Eq(front.diff(t), laplacian(front**3))
    module = built(Box({x: (-3, 3)}), equation=equation, initial=start, g=0, time={t: (1, 4)})
    last = converges(module, lambda x: np.sqrt((0.25 - x**2 / 24).clip(0) / 2), (100, 400), 0.5)
    assert np.ptp(last.frames[1:].sum(axis=1) * last.h) < 1e-6


@pytest.mark.long
def test_glacier_spreads_as_halfar_found():
    slope, size = gradient(flow), (7 / 4) ** (3 / 7) * 18 ** (-1 / 7)
    dome = size * t ** (-1 / 9) * Max(1 - (r * t ** (-1 / 18)) ** (4 / 3), 0) ** (3 / 7)
    equation = Eq(flow.diff(t), divergence(flow**5 * slope.dot(slope) * slope))
    box = Box({x: (-2, 2), y: (-2, 2)})
    solution = built(box, equation=equation, initial=dome, g=0, time={t: (1, 50)}).solve(n=64)
    assert solution.at(0, 0) == pytest.approx(size * 50 ** (-1 / 9), rel=2e-3)


@pytest.mark.long
def test_shock_too_thin_for_the_grid_still_has_its_speed():
    equation = Eq(front.diff(t) + front * front.diff(x), 1e-4 * laplacian(front))
    start = (1 - tanh(x / 4e-4)) / 2
    module = built(LINE, equation=equation, initial=start, g=(1 - x) / 2, time={t: (0, 1)})
    solution = module.solve(n=200, cross_check=False)
    assert solution.at(0.47) > 0.9 and solution.at(0.53) < 0.1


solid = U(x, y, z)
SMOOTH = {
    "fluxes": (SQUARE, AREA, {"boundary": {x <= -1: Neumann(), y >= 1: Robin(2)}}),
    "a conductivity and a drift": (DISC, u * ux - divergence((2 + u**2) * Du), {}),
    "an interval": (
        SQUARE,
        Sup(a**2 * ux * uy - (1 + a * u**2) * ux.diff(x) - uy.diff(y), {a: Interval(0, 1)}),
        {},
    ),
    "a game": (
        SQUARE,
        Sup(Inf((a - b) * ux - (a + b * uy**2) * laplacian(u), {b: [1, 2]}), {a: [1, 2, 3]}),
        {},
    ),
    "Max and a reaction": (SQUARE, Max(-AREA, sin(uy) - 2 * laplacian(u)) + u**3, {}),
    "Pucci's bound follows u": (SQUARE, Pucci(1, 2 + u**2)(u), {}),
    "a capacity": (
        SQUARE,
        Eq((1 + flow**2) * flow.diff(t), divergence(exp(flow) * gradient(flow))),
        {"time": {t: (0, 0.3)}, "exact": SLOPE * cos(t)},
    ),
    "3D": (
        Box({x: (0, 1), y: (0, 1), z: (0, 1)}),
        normalised(solid),
        {"parameters": {p: 4}, "exact": SLOPE + z**2},
    ),
}


@pytest.mark.every(8)
@pytest.mark.parametrize("name", SMOOTH)
def test_second_order_and_the_checks(name):
    domain, equation, more = SMOOTH[name]
    problem = Problem(domain, equation=equation, **{"exact": SLOPE} | more)
    assert fitted_order(codegen.build(problem), (10, 20, 40)) > 1.7
    assert codegen.check(problem, n=16).passed


@pytest.mark.long
def test_pucci_beside_a_drift_is_a_sup_over_angles():
    module = built(SQUARE, equation=Pucci(1, 3)(u) + x * uy, exact=sin(x) * exp(y))
    solution = module.solve(n=48, scheme="centred")
    assert solution.error < min(2e-3, 3 * solution.error_estimate) and "angle" in solution.policy


@pytest.mark.long
def test_film_leaves_a_dome_as_a_catenoid():
    def neck(s):
        return 2 * s**2 / np.sqrt(1 + 4 * s**2)

    def height(c, r):
        return c * (np.arccosh(1 / c) - np.arccosh(r / c))

    edge = brentq(lambda s: height(neck(s), s) - 0.3 + s**2, 0.1, 0.5)
    solution = built(DISC, equation=Min(-AREA, u - 0.3 + r**2), g=0).solve()
    assert solution.at(0.6, 0) == pytest.approx(height(neck(edge), 0.6), abs=1e-4)


@pytest.mark.long
def test_hamiltonian_with_no_diffusion():
    module = built(SQUARE, equation=Eq(sqrt(ux**2 + 4 * uy**2), 1), g=0)
    converges(module, lambda x, y: np.minimum(1 - abs(x), (1 - abs(y)) / 2), (32, 128), 0.9)


def test_ellipticity_is_tested_at_the_solution():
    w = U(x)
    module = built(LINE, equation=divergence((1 - w) * gradient(w)), g=a + x / 4, parameters={a: 0})
    solution = module.solve()
    assert solution.at(0) == pytest.approx(1 - np.sqrt(1 + 1 / 16), abs=1e-8) and solution.monotone
    with pytest.raises((ProblemError, ConvergenceError), match=r"not elliptic at \d+ nodes.* u = "):
        module.solve(parameters={a: 1.1})


STOPPED = {
    "not elliptic at 961 nodes": ((1 - ux) * ux.diff(x) + uy.diff(y), {"g": 2 * x}),
    "no real value at": (Eq(divergence((1 + sqrt(u)) * Du), 10), {"g": 1}),
    "there is a front": (
        Eq(flow.diff(t), divergence(flow**2 * Matrix([[2, 1], [1, 2]]) * gradient(flow))),
        {"g": 0, "initial": Max(0.3 - r**2, 0), "time": {t: (0, 1)}},
    ),
    "not unique": (AREA, {"boundary": {True: Neumann(0)}}),
}


@pytest.mark.every(4)
@pytest.mark.parametrize("reason", STOPPED)
def test_what_only_a_grid_can_show_is_refused(reason):
    equation, data = STOPPED[reason]
    with pytest.raises(ProblemError, match=reason):
        built(SQUARE, equation=equation, **data).solve(n=32)


def test_checks_find_a_scheme_that_is_not_monotone_or_not_consistent(monkeypatch):
    from codegen.scheme import quasilinear

    def statuses(equation):
        report = codegen.check(Problem(SQUARE, equation=equation, g=x + y / 3), n=12)
        return {check.name: check.status for check in report.checks}

    monkeypatch.setattr("codegen.proofs.suite._has_compiler", lambda: False)
    assert set(statuses(AREA).values()) == {"sampled"}
    assert statuses(along_the_slope(u))["monotonicity"] == "failed"
    monkeypatch.setattr(quasilinear, "spread", lambda s, A: spread(s, A | {(0, 1): -A[0, 1]}))
    monkeypatch.setattr("codegen.pipeline.remembered", lambda _, __, answer: answer())
    assert statuses(AREA)["consistency"] == "failed"


@pytest.mark.parametrize("dimension", [2, 3])
def test_weights_sum_to_any_matrix_and_are_semidefinite(dimension):
    class Inline:
        define = staticmethod(lambda _, value: value)

    random, count = np.random.default_rng(0), 2000
    roots = random.normal(size=(count, dimension, dimension))
    roots *= random.choice([0, 0.1, 1], (count, 1, dimension))
    matrices = roots @ roots.swapaxes(1, 2)
    entries = {(i, j): symbols(f"a{i}{j}") for i in range(dimension) for j in range(i, dimension)}
    on_axes, weights = spread(Inline, entries)
    weights |= dict(zip(map(tuple, np.eye(dimension, dtype=int)), on_axes, strict=True))
    state = {symbol: matrices[:, i, j] for (i, j), symbol in entries.items()}
    found = np.array([evaluate(weight, state) for weight in weights.values()])
    vectors = np.array(list(weights))
    np.testing.assert_allclose(
        np.einsum("en,ei,ej->nij", found, vectors, vectors), matrices, atol=1e-12
    )
    waves = random.uniform(-np.pi, np.pi, (dimension, 500))
    assert (found.T @ (1 - np.cos(vectors @ waves))).min() > -1e-12
    least, *_, greatest = np.linalg.eigvalsh(matrices).T
    assert found[:, greatest < {2: 9, 3: 3.7}[dimension] * least].min() > -1e-12
