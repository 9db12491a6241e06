"""Equations as people write them: each gives the answer of its keyword form, or a reason."""

import copy
import pickle
import random

import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from sympy import (
    Abs,
    Derivative,
    Eq,
    Function,
    Heaviside,
    Integral,
    Interval,
    Matrix,
    Max,
    Min,
    Piecewise,
    Rational,
    cos,
    diag,
    hessian,
    pi,
    sin,
    sqrt,
    symbols,
)

import codegen
from codegen import (
    Ball,
    Bellman,
    Control,
    Inf,
    Isaacs,
    Law,
    Linear,
    MongeAmpere,
    Problem,
    ProblemError,
    Pucci,
    Slope,
    Sup,
    TwoPhase,
    divergence,
    gradient,
    laplacian,
)
from tests.support import EXAMPLES, FAMILIES, LINE, SQUARE, built, call, example_problem, x, y, z

S, a, b, k, p, t, v = symbols("S a b k p t v")
U = Function("u")
u, w = U(x, y), U(x)
Du, Δu, slope = gradient(u), laplacian(u), gradient(u).norm()
ux, uy = Du


def trace(A, unknown=u, axes=(x, y)):
    return (Matrix(A) * hessian(unknown, axes)).trace()


def black_scholes(price, volatility, rate):
    growth = (volatility * S) ** 2 / 2 * price.diff(S, 2) + rate * S * price.diff(S)
    return price.diff(t) + growth - rate * price


def game(rows, unknown, axes):
    rows = [[sympy.eye(len(axes)) if A == 1 else A for A in row] for row in rows]
    return Max(*(Min(*(-trace(A, unknown, axes) for A in row)) for row in rows))


def examples():
    put, cube, front, chase, heston = U(S, t), U(x, y, z), U(x, t), U(x, y, t), U(S, v, t)
    two_four = Piecewise((2, w > 0), (4, True))
    turn = sympy.rot_axis3(x + y / 2)[:2, :2].T
    lean, heading, Lam, ratio = symbols("lean heading Lam ratio")
    steer = cos(heading) * ux + sin(heading) * uy
    cx, cy = gradient(chase)
    covariance = v * Matrix([[S**2, 0.09 * S], [0.09 * S, 0.81]]) / 2
    growth = trace(covariance, heston, (S, v)) + gradient(heston).dot([0.1 * S, 5 * (0.16 - v)])
    saver = sympy.Function("u")(sympy.Symbol("w"))
    return {
        "american_put": Max(black_scholes(put, 0.2, 0.05), Max(100 - S, 0) - put),
        "annulus": Du.dot(Du) * trace([[2, 1], [1, 2]]),
        "ball_3d": gradient(cube).norm()
        * trace([[2, 1.5, 1], [1.5, 2, 1.2], [1, 1.2, 2]], cube, (x, y, z)),
        "barenblatt": Eq(front.diff(t), (Abs(front.diff(x)) * front.diff(x)).diff(x)),
        "butterfly": Inf(black_scholes(put, a, 0.1), {a: [0.15, 0.25]}),
        "dead_core": Eq(Δu, 30 * sqrt(Max(u, 0))),
        "double_phase": Eq((slope + 20 * Max(x, 0) * slope**3) * Pucci(1, 2)(u), 4),
        "exit_game": Sup(
            Inf(-trace([[1, lean], [lean, 1]]) / 4 - steer - 1, {lean: [-0.8, 0.8]}),
            {heading: Interval(-pi, pi)},
        ),
        "heston": Min(-heston.diff(t) - growth + 0.1 * heston, heston - Max(10 - S, 0)),
        "isaacs_2d": slope**2 * game(FAMILIES[2], u, (x, y)),
        "isaacs_3d": gradient(cube).norm() ** 1.5 * game(FAMILIES[3], cube, (x, y, z)),
        "monge_ampere": hessian(u, (x, y)).det(),
        "obstacle": Min(2 - Δu, u - cos(6 * x) * cos(6 * y) / 10 + 0.2),
        "paper_1": w.diff(x) ** 2 * w.diff(x, 2),
        "paper_2": Abs(w.diff(x)) * w.diff(x, 2),
        "paper_3": Abs(w.diff(x)) ** two_four * w.diff(x, 2),
        "paper_4": Abs(w.diff(x)) ** TwoPhase(2, 4)(w) * w.diff(x, 2),
        "pucci_disc": slope * Pucci(1, Lam)(u),
        "pursuit": chase.diff(t)
        + 0.02 * laplacian(chase)
        + Min(cx, -cx, cy, -cy)
        + Max(0.6 * (1 + y) * cx, -0.3 * cx),
        "rotating": slope * trace(turn * diag(ratio, 1) * turn.T),
        "saving": Eq(
            0.05 * saver, Sup(sympy.log(a) + (1 - a) * saver.diff(), {a: Interval(0, sympy.oo)})
        ),
        "singular_disc": sympy.expand(Du.dot(Du) * Δu),
        "singular_law": Δu / sqrt(slope),
        "steering": slope * (u - Δu - x**2 - 2 * Inf(steer, {heading: Interval(-pi, pi)})),
        "transmission": Eq(Piecewise((Δu, u > 0), (5 * Δu, True)), -4),
        "two_phase_2d": Eq(
            slope ** (3 - 2 * Heaviside(u)) * Min(Δu, trace([[2, 1], [1, 2]])),
            -1 - sin(pi * x) * sin(pi * y),
        ),
        "viscous_eikonal": Eq(slope, 1 + 0.02 * Δu),
    }


EQUATIONS = examples()

BY_KEYWORDS = [path.stem for path in EXAMPLES.glob("*.py") if b"equation=" not in path.read_bytes()]


@pytest.mark.parametrize("name", sorted(BY_KEYWORDS))
@pytest.mark.every(7)
def test_example_as_an_equation_has_the_same_solution(name):
    known = example_problem(name)
    data = known.data | ({"f": 0} if "f" in known.data else {})
    data |= {"time": {t: known.time[1:]}} if known.time else {}
    wall = codegen.StateConstraint() if name == "saving" else codegen.Neumann(0)
    data |= {"boundary": {part.condition: wall for part in known.boundary}}
    read = Problem(known.domain, equation=EQUATIONS[name], parameters=known.parameters, **data)
    cells = {"heston": (20, 12)}.get(name, (90, 20, 8)[len(known.coordinates) - 1])
    options = {"n": cells, "cross_check": False}
    found, expected = (codegen.build(problem).solve(**options) for problem in (read, known))
    assert found.scheme == expected.scheme
    np.testing.assert_allclose(found.u, expected.u, atol=1e-6 * np.nanmax(np.abs(expected.u)))


def rearranged(left, right, rng):
    terms = [*sympy.Add.make_args(left), *sympy.Add.make_args(-right)]
    terms = [rng.choice([sympy.expand, sympy.factor_terms, sympy.S])(term) for term in terms]
    rng.shuffle(terms)
    cut, scale = rng.randrange(1, len(terms) + 1), rng.choice([-1, 1, -3, Rational(2, 7)])
    sides = scale * sympy.Add(*terms[:cut]), -scale * sympy.Add(*terms[cut:])
    return rng.choice([Eq(*sides, evaluate=False), sides[0] - sides[1]])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long
def test_random_arrangements_have_one_solution(seed):
    rng, unknown = random.Random(seed), U(x, y, t) if seed % 3 == 2 else u
    length, f = gradient(unknown).norm(), rng.uniform(1, 3) + x * y

    def member():
        c = rng.uniform(-0.9, 0.9)
        A = (2 + rng.choice([x, y]) / 2) * Matrix([[1, c], [c, 1.5]])
        return Control(A, [rng.uniform(-2, 2), y], rng.randint(1, 3), rng.uniform(0, 1) * x**2)

    rows = [[member() for _ in range(rng.randint(1, 2))] for _ in range(rng.randint(1, 2))]
    F = Max(*(Min(*(Linear(own)(unknown) for own in row)) for row in rows))
    sigma, H, r = 1 + rng.randint(1, 3) * p**2, rng.uniform(0.1, 1) * p, rng.uniform(0.1, 1) * v**3
    data = {"g": x / 2} | ({} if unknown == u else {"time": {t: (0, 0.1)}, "initial": x / 2})
    laws = {"degeneracy": Slope(p, sigma), "hamiltonian": Slope(p, H), "reaction": Law(v, r)}
    left = unknown.diff(t) + (sigma.subs(p, length) * F + H.subs(p, length) + r.subs(v, unknown))
    options = {"n": 14, "cross_check": False} | ({} if unknown == u else {"dt": 0.02})
    expected = built(SQUARE, Isaacs(rows), f=f, **laws, **data).solve(**options).u
    found = built(SQUARE, equation=rearranged(left, f, rng), **data).solve(**options).u
    np.testing.assert_allclose(found, expected, atol=1e-4)


SAME = {
    "divided": (Eq(-Δu, 3 / slope**2), {"F": Linear(1), "theta": 2, "f": 3}),
    "either eikonal": (2 - slope, {"F": Linear(0), "hamiltonian": Slope(p, p), "f": 2}),
    "squared eikonal": (4 - Du.dot(Du), {"F": Linear(0), "hamiltonian": Slope(p, p**2), "f": 4}),
    "Derivative": (Derivative(Derivative(u, x), x) + Derivative(u, y, 2), {"F": Linear(1), "f": 0}),
    "smooth flux": (divergence((2 + x) * Du), {"F": Linear(Control(2 + x, [1, 0])), "f": 0}),
    "law of θ": (slope ** (1 + u**2) * Δu, {"F": Linear(1), "theta": Law(v, 1 + v**2), "f": 0}),
    "falling": (Δu + u, {"F": Linear(1), "reaction": Law(v, -v), "f": 0}),
    "logistic": (Δu + u * (1 - u), {"F": Linear(1), "reaction": Law(v, v**2 - v), "f": 0}),
    "Pucci and Δ": (Δu - 2 * Pucci(1, 3, "inf")(u), {"F": Pucci(3, 7, "inf"), "f": 0}),
    "determinant": (Eq(4, 2 * MongeAmpere()(u)), {"F": MongeAmpere(), "f": 2}),
    "stopping": (Eq(u, Max(x, u + Δu)), {"F": Linear(1), "lower": x, "f": 0}),
    "two obstacles": (
        Min(Max(Δu + 1, -1 - u), 2 - u),
        {"F": Linear(1), "lower": -1, "upper": 2, "f": 1},
    ),
    "Abs": (
        Abs(ux) - Δu,
        {"F": Bellman([Control(1, [-1, 0]), Control(1, [1, 0])]), "f": 0},
    ),
    "by region": (
        Piecewise((Δu, x < 0), (3 * Δu, True)),
        {
            "F": Linear(Piecewise((1, x < 0), (0, True)) + 3 * Piecewise((0, x < 0), (1, True))),
            "f": 0,
        },
    ),
    "operators by phase": (
        TwoPhase(Linear(1), Pucci(1, 2))(u) - 1,
        {"F": TwoPhase(Linear(1), Pucci(1, 2)), "f": 1},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_terms_are_those_of_the_keywords(name):
    equation, keywords = SAME[name]
    read, known = Problem(SQUARE, equation=equation, g=0), Problem(SQUARE, g=0, **keywords)
    parts = [[e for e in problem.expressions() if e[0] != "equation"] for problem in (read, known)]
    assert parts[0] == parts[1] and type(read.F) is type(known.F)
    assert pickle.loads(pickle.dumps(read)).F == copy.deepcopy(read).F == read.F


def test_one_dimensional_flux_laws_have_their_closed_forms():
    cubic = built(LINE, equation=Eq(-divergence([w.diff(x) ** 3]), 1), g=0).solve(scheme="centred")
    assert abs(cubic.at(0.5) - 0.75 * (1 - 0.5 ** (4 / 3))) < cubic.error_estimate < 5e-3
    curvature = divergence(gradient(w) / sqrt(1 + w.diff(x) ** 2))
    arc = built(LINE, equation=Eq(curvature, -0.5), g=0).solve()
    assert arc.at(0) == pytest.approx(2 - np.sqrt(3), abs=1e-5)


def test_factor_of_either_sign_on_a_choice_is_right_for_both():
    module = built(LINE, equation=k * Max(w.diff(x), 0) - w.diff(x, 2) - 1, g=0, parameters={k: 2})
    for rate, kind in ((2, "sup"), (-2, "inf")):
        known = built(LINE, Bellman([1, Control(1, [-rate])], kind), f=1, g=0)
        found = module.solve(scheme="centred", parameters={k: rate})
        np.testing.assert_allclose(found.u, known.solve(scheme="centred").u, atol=1e-8)


def test_controls_beside_a_max_keep_their_names():
    equation = Sup(-a * Δu, {a: [1, 2]}) + Min(ux, uy) - 1
    rows = [[Control(own, drift) for drift in ([-1, 0], [0, -1])] for own in (1, 2)]
    found = built(SQUARE, equation=equation, g=0).solve(n=16)
    np.testing.assert_allclose(
        found.u, built(SQUARE, Isaacs(rows), f=1, g=0).solve(n=16).u, atol=1e-8
    )
    assert found.policy.keys() == {"a", "beta"}


def test_f_is_added_to_the_right_side_as_it_is_written():
    flux = Eq(divergence([(2 + x) * w.diff(x)]), 3)
    through = -4 * quad(lambda s: s / (2 + s), -1, 1)[0] / np.log(3)
    expected = quad(lambda s: (4 * s + through) / (2 + s), -1, 0.3)[0]
    given = built(LINE, equation=flux, f=1, g=0).solve(scheme="centred")
    passed = built(LINE, equation=flux, f=7, g=0).solve(scheme="centred", f=np.ones(201))
    assert [given.at(0.3), passed.at(0.3)] == pytest.approx([expected] * 2, abs=1e-4)
    with pytest.raises(ProblemError, match="also enters an obstacle"):
        built(LINE, equation=Min(-w.diff(x, 2), w + 1), g=0).solve(f=1)


def test_check_and_a_notebook_show_the_reading():
    problem = Problem(Ball({x: 0, y: 0}, 1), equation=Min(u + 1, u**3 - slope * Δu - 2), g=0)
    text = str(codegen.check(problem, n=8))
    for line in ("read as |Du|^θ F + r = f", "A = [[1, 0], [0, 1]]", "θ = 1", "r = u**3", "u ≥ -1"):
        assert line in text
    assert "is read as" in problem._repr_latex_()


wave, T = U(x, t), {"time": {t: (0, 1)}, "initial": 0}
REFUSED = {
    "not elliptic": (u.diff(x, 2) - u.diff(y, 2), {}),
    "not elliptic.*obstacle": (Min(Δu, u), {}),
    "diffusion backwards": (wave.diff(t) + wave.diff(x, 2), T),
    "final time": (wave.diff(t) - wave.diff(x, 2), T | {"time": {t: (1, 0)}}),
    "third derivative: u_xx": (laplacian(u.diff(x, 2)), {}),
    "u_t differentiated in t": (wave.diff(t, 2) - wave.diff(x, 2), T),
    "only one unknown": (Δu + Function("v")(x, y), {}),
    "at one point": (Δu + U(x, 0), {}),
    "inside Integral": (Δu + Integral(u, (x, -1, 1)), {}),
    r"u\*u_x.*conservation law": (wave.diff(t) + divergence([wave**2 / 2]), T),
    "has no u_t": (wave.diff(x, 2), T),
    "add time=": (U(x, y, t).diff(t), {}),
    "no unknown function": (x + y, {}),
    "no derivative": (u - x, {}),
    "undeclared symbol 'k'": (k * Δu, {}),
    "== will not do": (Δu == 1, {}),
    "takes the place of theta": (Δu, {"theta": 2}),
    "which jumps. Smooth": (divergence(Piecewise((1, u < 0), (9, True)) * Du), {}),
    "only k jumps": (divergence((1 + Heaviside(x)) * slope * Du), {}),
    "all the diffusion along x": (divergence((1 + Heaviside(x)) * Du) + Δu, {}),
    "DiracDelta": (Δu + sympy.DiracDelta(x), {}),
    r"not elliptic.*u\*\*2 \+ 1": ((1 + u**2) * u.diff(x, 2) - u.diff(y, 2), {}),
    "linear in u_t": (wave.diff(t) ** 2 - wave.diff(x, 2), T),
    "changes more than that": (Piecewise((Δu, u > 0), (Δu + ux * uy, True)), {}),
    "enter linearly": (u.diff(x, 2) ** 3 + u.diff(y, 2), {}),
    "Inf of a Sup": (Inf(Sup(-Δu + a * b * ux, {a: [-1, 1]}), {b: [-1, 1]}), {}),
    "different solutions": (ux + uy - 1, {}),
    "hold only the coordinates": (MongeAmpere()(u) - u, {}),
    "multiplies out": (Δu + (ux + uy + u + 1) ** 10**6, {}),
    "256 linear operators": (sum(Abs(ux + j * uy) for j in range(40)) - Δu, {}),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_cannot_be_solved_is_refused_with_the_reason(reason):
    equation, keywords = REFUSED[reason]
    is_line = "time" in keywords or getattr(equation, "free_symbols", None) == {x}
    with pytest.raises(ProblemError, match=reason):
        Problem(LINE if is_line else SQUARE, equation=equation, g=0, **keywords)


def test_expression_that_doubles_at_each_level_is_refused_unread():
    huge = x
    for _ in range(60):
        huge = sympy.Pow(huge, huge, evaluate=False)
    with pytest.raises(ProblemError, match="too large to read"):
        Problem(SQUARE, equation=sympy.Add(Δu, huge, evaluate=False), g=0)


def test_command_blames_the_line_of_the_equation(tmp_path):
    (tmp_path / "spec.py").write_text(
        "from sympy import *\nfrom codegen import *\nx = Symbol('x')\nu = Function('u')(x)\n"
        "problem = Problem(\n    Box({x: (0, 1)}),\n    equation=u.diff(x, 3),\n    g=0,\n)\n"
    )
    done = call(tmp_path, "spec.py")
    assert done.status == 2 and "line 7" in done.err and "third derivative" in done.err
