"""The checks prove what is true, and catch what is not."""

import re
import shutil
import subprocess
import threading

import numpy as np
import pytest
import sympy
from mpmath import iv
from sympy import Interval, Matrix, Rational, besselj, cos, exp, sin, tanh

import codegen
from codegen import Ball, Bellman, Control, Isaacs, Law, Linear, Problem, Pucci, TwoPhase
from codegen.analysis.intervals import Enclosure
from codegen.analysis.time_limit import within
from codegen.analysis.weights import Weighted, Weights, dominant_weights, weigh
from codegen.proofs import consistency, ellipticity
from codegen.proofs.consistency import check_consistency
from codegen.proofs.monotonicity import check_monotonicity
from codegen.runtime.options import SCHEMES, Options
from codegen.scheme.discretise import discretise
from codegen.scheme.stencil import Inf, Sup
from codegen.spec.nodes import Larger
from tests.support import BOXES, EXAMPLES, LINE, SQUARE, example, example_problem, x, y

a, v = sympy.symbols("a v")
LAWS = {"constant": 1.3, "of x": 1 + x**2, "two-phase": TwoPhase(1, 3), "law": Law(v, 1 + v**2)}


def checks_of(problem, **options):
    return {check.name: check for check in codegen.check(problem, **{"n": 12} | options).checks}


def operator_checks(A, domain=SQUARE, scheme="published", **keywords):
    F = A if isinstance(A, Isaacs | Pucci) else Linear(A)
    found = checks_of(Problem(domain, F, f=1, g=0, **keywords), scheme=scheme)
    return found["ellipticity"], found["dominance"]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.every(2)
def test_consistency_for_symbolic_entries_of_either_sign(dimension, law):
    A = Matrix(dimension, dimension, lambda i, j: sympy.Symbol(f"a{min(i, j)}{max(i, j)}"))
    drift = sympy.symbols(f"b:{dimension}")
    parameters = dict.fromkeys([*A, *drift], 1)
    problem = Problem(
        BOXES[dimension],
        Bellman([Control(A, drift), A]),
        LAWS[law],
        f=1,
        g=0,
        parameters=parameters,
    )
    weights = Weights([[Weighted(m, dominant_weights(m))] for m in problem.F.members()])
    for scheme in SCHEMES:
        for form in (weights, None)[
            scheme == "centred" :
        ]:  # the paper's stencil written out, and the table
            check = check_consistency(problem, discretise(problem, form, scheme))
            assert check.status == "proved", check.detail
            assert (
                f"G_h is {'O(h²)' if scheme in ('second-order', 'centred') else 'O(h)'}"
                in check.detail
            )


def test_leading_truncation_terms():
    detail = checks_of(example_problem("paper_1"))["consistency"].detail
    assert "F_h - F = -h**2*u_xxxx/12" in detail and "q - |Du|² = -h*u_x*u_xx" in detail


def spoilt(change_weights=lambda weights: weights, change_definition=lambda name, value: value):
    problem = example_problem("isaacs_2d")
    rows = weigh(problem).rows
    rows[1][0] = rows[1][0]._replace(weights=change_weights(rows[1][0].weights))
    stencil = discretise(problem, Weights(rows), "monotone")
    stencil.definitions = {
        s: change_definition(s.name, value) for s, value in stencil.definitions.items()
    }
    sampled = example("isaacs_2d")._model.discretise(Options(n=12))
    return check_consistency(problem, stencil), check_monotonicity(problem, None, stencil, sampled)


def test_a_wrong_weight_is_caught():
    found, _ = spoilt(lambda weights: weights | {(0, 1): Rational(201, 100)})
    assert (
        found.status == "failed"
        and "matrix 1 in the family's row 2, F_h - F = -u_yy/100" in found.detail
    )


def test_a_swapped_diagonal_is_caught():
    found, _ = spoilt(
        lambda weights: {(1, 1) if e == (1, -1) else e: w for e, w in weights.items()}
    )
    assert found.status == "failed" and "-4*u_xy" in found.detail


def test_a_reversed_upwind_side_is_caught():
    consistent, monotone = spoilt(
        change_definition=lambda name, value: -value if name == "side" else value
    )
    assert consistent.status == "proved"
    assert monotone.status == "failed" and "rises in the neighbour" in monotone.detail


def test_a_negative_weight_is_caught_though_it_is_consistent():
    # The two diagonals' second differences add up to twice those of the axes.
    shifted = {(1, 0): 3, (0, 1): 4, (1, 1): -1, (1, -1): 0}
    consistent, monotone = spoilt(lambda _: {e: sympy.Integer(w) for e, w in shifted.items()})
    assert consistent.status == "proved" and monotone.status == "failed"


@pytest.mark.parametrize(
    ("target", "change"),
    [
        ("row_1", lambda value: value.replace(Inf, Sup)),
        ("upwind_y", lambda value: Larger(value.args[0].args[0], 0)),
        ("q", lambda value: 2 * value),
        ("regularised", lambda value: value + 1),
    ],
)
def test_other_faults_are_caught(target, change):
    found, _ = spoilt(
        change_definition=lambda name, value: change(value) if name == target else value
    )
    assert found.status == "failed"


def test_published_fails_on_example_1_with_a_point_and_monotone_holds():
    problem = example_problem("paper_1")
    failure = checks_of(problem, n=200, scheme="published")["monotonicity"]
    assert failure.status == "failed" and "At x = -0.78, where f = -4.927" in failure.detail
    assert codegen.check(problem).passed
    assert (
        checks_of(example_problem("paper_2"), scheme="published")["monotonicity"].status == "proved"
    )
    assert "θ frozen" in checks_of(example_problem("paper_4"))["monotonicity"].detail


def test_f_that_is_negative_only_between_nodes_is_found():
    problem = Problem(LINE, Linear(1), 2, f=1 - 2 * exp(-1e8 * (x - 0.123) ** 2), g=0)
    found = checks_of(problem, scheme="published")["monotonicity"]
    assert found.status == "failed" and "x = 0.12" in found.detail


GALLERY = sorted(path.stem for path in EXAMPLES.glob("*.py"))
WITH_TERMS = [name for name in GALLERY if example_problem(name).novelties()]
QUASILINEAR = "curvature_flow", "p_laplacian", "soap_film"  # of which nothing is proved


@pytest.mark.parametrize("name", [name for name in WITH_TERMS if name not in QUASILINEAR])
@pytest.mark.long
def test_gallery_with_further_terms_passes(name):
    found = checks_of(example_problem(name), n=(24, 8) if name == "heston" else 12)
    assert {check.status for check in found.values()} == {"proved", "sampled"}
    assert (len(found), found["consistency"].status) == (7, "proved")


@pytest.mark.parametrize("name", [name for name in GALLERY if name not in WITH_TERMS])
@pytest.mark.parametrize("scheme", ["monotone", "centred"])
@pytest.mark.every(5)
def test_gallery_passes_every_check(name, scheme):
    found = checks_of(example_problem(name), scheme=scheme)
    assert " ".join(found) == "ellipticity dominance consistency monotonicity cfl stability kernel"
    unproved = {key: check.status for key, check in found.items() if check.status != "proved"}
    assert unproved == {"kernel": "sampled"} | (
        {"dominance": "sampled"} if name == "rotating" else {}
    )
    assert scheme == "monotone" or "O(h²) away from critical points" in found["consistency"].detail
    bound = float(re.match(r"\|u_h\| ≤ (\S+)", found["stability"].detail)[1])
    assert np.nanmax(np.abs(example(name).solve(scheme=scheme, n=24).u)) <= bound


def test_second_order_is_consistent_but_not_monotone():
    found = checks_of(example_problem("pucci_disc"), scheme="second-order", parameters={"Lam": 20})
    statuses = [found[name].status for name in ("consistency", "monotonicity", "stability")]
    assert statuses == ["proved", "failed", "proved"] and "of reach 3" in found["dominance"].detail


def test_dominant_but_degenerate_at_the_corners():
    elliptic, dominant = operator_checks([[1, x * y], [x * y, 1]], scheme=None)
    assert elliptic.detail.startswith("Degenerate elliptic") and dominant.status == "proved"
    on_a_disc = operator_checks([[1, x * y], [x * y, 1]], Ball({x: 0, y: 0}, 1))
    assert [check.status for check in on_a_disc] == ["proved", "proved"]


def test_constants_are_exact():
    elliptic, dominant = operator_checks([[2, 1], [1, 2]])
    assert "λ = 1, Λ = 3" in elliptic.detail and dominant.status == "proved"
    _, dominant = operator_checks([[1, 1 + Rational(1, 10**30)], [1 + Rational(1, 10**30), 3]])
    assert dominant.status == "failed" and "Row 1 of the matrix" in dominant.detail


@pytest.mark.long
def test_violations_narrower_than_any_grid_are_found():
    bump = exp(-1e12 * ((x - 0.31234) ** 2 + (y + 0.61111) ** 2))
    elliptic, _ = operator_checks(1 - 2 * bump)
    assert elliptic.status == "failed" and "x = 0.3123" in elliptic.detail
    A = [[1, 1.2 * bump], [1.2 * bump, 3]]
    assert operator_checks(A)[1].status == "failed"
    assert operator_checks(A, scheme="monotone")[1].status == "sampled"
    vanishing = Control((x - Rational(1, 3)) ** 2, discount=1)
    assert "Degenerate" in operator_checks(vanishing, LINE, None)[0].detail


def test_controls_and_parameters_are_covered():
    def family(end):
        return Isaacs(Matrix([[1, a], [a, 2]]), sup={a: Interval(0, end)})

    assert operator_checks(family(1))[1].status == "proved"
    assert operator_checks(family(1.0001))[1].status == "failed"
    problem = Problem(LINE, Linear(a + x), f=1, g=0, parameters={a: 2})
    assert [
        checks_of(problem, parameters={a: value})["ellipticity"].status for value in (2, 1)
    ] == ["proved", "failed"]
    assert "discount" in operator_checks(Control(1, discount=x))[0].detail


@pytest.mark.parametrize(("domain", "limit"), [(BOXES[2], 3 + 8**0.5), (BOXES[3], 2 + 3**0.5)])
@pytest.mark.every(2)
def test_pucci_is_dominant_up_to_a_ratio(domain, limit):
    assert [operator_checks(Pucci(1, limit + gap), domain)[1].status for gap in (-1e-6, 1e-6)] == [
        "proved",
        "failed",
    ]


def test_sampling_is_never_called_proof(monkeypatch):
    monkeypatch.setattr(ellipticity, "_BOXES", 50)
    found = checks_of(Problem(LINE, Linear(2 + besselj(0, 5 * x)), f=1, g=0))
    assert found["ellipticity"].status == found["monotonicity"].status == "sampled"
    assert "at 4097 points" in found["ellipticity"].detail


def test_a_proof_that_runs_out_of_time_samples(monkeypatch):
    monkeypatch.setattr(consistency, "within", lambda *_: None)
    assert spoilt()[0].status == "sampled"
    assert spoilt(lambda weights: weights | {(0, 1): sympy.Integer(3)})[0].status == "failed"


def test_time_limit_stops_endless_work_on_any_thread():
    def endless():
        while True:
            sympy.expand((x + y) ** 5)

    results = [within(0.05, endless), within(60, lambda: 7)]
    thread = threading.Thread(target=lambda: results.append(within(0.05, endless)))
    thread.start()
    thread.join()
    assert results == [None, 7, None]


def test_time_limit_survives_a_library_that_disguises_the_interruption():
    def disguising():
        try:
            while True:
                sympy.expand((x + y) ** 5)
        except BaseException:
            raise TypeError from None

    assert within(0.05, disguising) is None
    with pytest.raises(ZeroDivisionError):
        within(60, lambda: 1 / 0)


def test_intervals_hold_the_values():
    t = sympy.Symbol("t", real=True)
    values = [
        sin(3 * t) * exp(t) - t**3,
        tanh(t) / (2 + cos(t)),
        sympy.Abs(t) ** Rational(2, 3),
        sympy.cosh(t) - sympy.sinh(t),
        sympy.Max(t, t**2) + sympy.sign(t),
        sympy.Piecewise((t, t > 0.3), (1 - t, True)),
        sympy.atan(t) * sympy.erf(t),
        sympy.log(3 + t) * sympy.Heaviside(t),
        sympy.atan2(t, t - 1),
        2**t + sympy.tan(t / 2),
    ]
    for lo, hi in np.sort(np.random.default_rng(0).uniform(-2, 2, (25, 2))):
        for value in values:
            bound = Enclosure({t: iv.mpf([lo, hi])}).of(value)
            found = [float(value.subs(t, point)) for point in np.linspace(lo, hi, 5)]
            assert (
                -1e3 < float(bound.a) - 1e-12 <= min(found)
                and max(found) <= float(bound.b) + 1e-12 < 1e3
            )


def odd_names():
    first, second, third = map(sympy.Symbol, ["a_{11}", "θ", "50% \\input{x} & #é\n$"])
    parameters = {first: 2, second: 1, third: 1, "descr": 1}
    return Problem(
        LINE, Linear(first), second, exact=third * x * abs(x), parameters=parameters, name="my_spec"
    )


def test_names_that_end_like_sympys_accents_are_printed_whole():
    names = sympy.symbols("critical local descr alpha_1")
    text = codegen.check(
        Problem(LINE, Linear(1), f=sum(names), g=0, parameters=dict.fromkeys(names, 1))
    ).latex()
    assert all(rf"\text{{{name}}}" in text for name in ("critical", "local", "descr"))
    assert r"\alpha_{1}" in text and "mathcal" not in text and "mathscr" not in text


def test_latex_escapes_names_and_notebooks_show_mathematics():
    report = codegen.check(odd_names())
    text = report.latex()
    assert text.isascii() and r"my\_spec" in text and r"\input" not in text and r"50\%" in text
    assert (
        r"\operatorname{tr}" in odd_names()._repr_latex_()
        and r"\textbf{proved}" in report._repr_latex_()
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", ["odd", "isaacs_2d", "paper_4", "exit_game", "pucci_disc"])
@pytest.mark.parametrize("scheme", ["monotone", "centred"])
def test_latex_compiles(name, scheme, tmp_path):
    codegen.check(
        odd_names() if name == "odd" else example_problem(name), n=12, scheme=scheme
    ).save(tmp_path / "report.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
