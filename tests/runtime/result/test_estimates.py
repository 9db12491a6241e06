"""The error estimate, the choice of a grid by accuracy, and values between the nodes."""

import json
import pickle

import numpy as np
import pytest
from sympy import Abs, Piecewise, exp, pi, sin, sqrt

import codegen
from codegen import (
    Ball,
    Box,
    CodegenWarning,
    Control,
    ConvergenceError,
    Linear,
    ProblemError,
    Region,
)
from codegen.runtime.grid import lattice
from tests.random_sets.estimates import is_warned, random_solution
from tests.support import EXAMPLES, LINE, ROOT, SLOPE, SQUARE, built, call, example, x, y, z

DISC = Ball({x: 0, y: 0}, 1)
r = sqrt(x**2 + y**2)


@pytest.mark.long
def test_estimates_of_random_problems():
    _, solutions, errors = zip(*map(random_solution, range(1000, 1014)), strict=True)
    ratios = np.array([s.error_estimate for s in solutions]) / errors
    assert np.mean((ratios >= 0.5) & (ratios <= 5)) >= 0.9
    assert all(ratio > 1 / 3 or is_warned(s) for ratio, s in zip(ratios, solutions, strict=True))


@pytest.mark.parametrize(
    "options", [{}, {"n": 77}, {"eps": 0.05}, {"scheme": "centred"}, {"n": 30, "solver": "euler"}]
)
def test_estimate_without_exact(options):
    solution = built(DISC, Linear(1), 2, f=1, g=0).solve(**options)
    radius = np.hypot(*np.meshgrid(*solution.axes))
    error = np.nanmax(np.abs(solution.u - 0.75 ** (4 / 3) * (1 - radius ** (4 / 3))))
    assert 0.7 < solution.error_estimate / error < 4


def test_large_error_is_announced_with_a_remedy():
    module = built(Ball({x: 0, y: 0}, 10), Linear(Control(1, drift=[-y, x])), f=1, g=0)
    with pytest.warns(CodegenWarning, match="over a tenth of u's range.*centred"):
        solution = module.solve()
    assert 0.5 < solution.error_estimate / (25 - np.nanmax(solution.u)) < 3


def test_grids_that_do_not_converge_are_announced_with_the_place():
    module = built(SQUARE, Linear(1), f=0, g=Piecewise((1, y >= 1), (0, True)))
    with pytest.warns(CodegenWarning, match=r"do not converge near x = -?0\.9.*, y = 0\.9"):
        assert 0.003 < module.solve().error_estimate < 0.05
    study = codegen.study(module, [1 / 8, 1 / 16, 1 / 32, 1 / 64])
    assert any(warning.startswith("The grids do not converge") for warning in study.warnings)


@pytest.mark.parametrize("g", [0, 300, x - 2 * y])
def test_answer_that_is_exact_has_a_small_estimate_and_no_warning(g):
    solution = built(DISC, Linear(1), f=0, g=g).solve(n=45)
    assert solution.error_estimate < 1e-6 and not solution.warnings


def test_when_there_is_no_estimate():
    module = example("paper_2")
    assert module.solve(cross_check=False).error_estimate is None
    with pytest.warns(CodegenWarning, match="could not be estimated"):
        assert module.solve(n=2).error_estimate is None


def test_report_leads_with_the_estimate(tmp_path):
    lines = call(tmp_path, EXAMPLES / "paper_2.py", "--verbose").out.splitlines()
    assert lines[2].startswith("  estimate     the largest error is about")
    assert any("bound" in line and "of the discrete equations" in line for line in lines[3:])


@pytest.mark.parametrize(
    ("name", "accuracy", "scheme"),
    [
        ("isaacs_2d", 1e-4, None),
        ("isaacs_2d", 1e-2, "monotone"),
        ("paper_2", 1e-9, None),
        ("paper_3", 1e-7, None),
        ("annulus", 3e-6, None),
        ("singular_disc", 3e-4, None),
        ("steering", 1e-4, None),
        ("isaacs_3d", 5e-3, None),
    ],
)
@pytest.mark.long
def test_accuracy_is_met_without_waste(name, accuracy, scheme):
    solution = example(name).solve(accuracy=accuracy, scheme=scheme)
    assert solution.scheme == (scheme or "centred")
    assert accuracy / 12 < solution.error <= accuracy and solution.error_estimate <= accuracy


def test_accuracy_beyond_memory_saves_the_best_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(lattice, "memory", lambda neighbours: 3e7)
    done = call(
        tmp_path, EXAMPLES / "isaacs_2d.py", "--accuracy", 1e-7, "--save", "u.npz", "--json"
    )
    saved = codegen.load(tmp_path / "u.npz")
    assert done.status == 3 and "memory allows" in done.err
    assert f"estimated error of {saved.error_estimate:.2g}" in done.json["failure"]
    assert not saved.converged and saved.error < 3e-4


def test_accuracy_beyond_rounding_or_a_jump_says_what_was_reached():
    with pytest.raises(ConvergenceError, match="rounding allows") as caught:
        example("paper_2").solve(accuracy=1e-17)
    assert caught.value.solution.error < 1e-9
    with pytest.raises(ConvergenceError, match="stopped falling"):
        built(SQUARE, Linear(1), f=0, g=Piecewise((1, y >= 1), (0, True))).solve(accuracy=1e-4)


@pytest.mark.parametrize("options", [{"h": 0.1}, {"steps": 3}, {"f": np.ones(201)}, {"eps": 0.1}])
def test_accuracy_refuses_what_fixes_the_grid(options):
    with pytest.raises(ProblemError, match=r"not both|tied to one grid|no ε"):
        example("paper_2").solve(accuracy=1e-3, **options)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_values_between_nodes_keep_the_order_up_to_a_curved_boundary(dimension):
    axes = (x, y, z)[:dimension]
    module = built(Ball(dict.fromkeys(axes, 0), 1), Linear(1), exact=exp(sum(axes)))
    points = np.random.default_rng(0).normal(size=(dimension, 300))
    points *= np.r_[
        np.ones(100), np.linspace(0.9, 1, 100), np.linspace(0, 1, 100)
    ] / np.linalg.norm(points, axis=0)
    coarse, fine = (module.solve(n=n, scheme="centred") for n in (15, 45))
    errors = [np.abs(s.at(*points) - np.exp(points.sum(axis=0))).max() for s in (coarse, fine)]
    assert errors[1] < errors[0] / 8 and errors[1] < 2e-3


def test_at_takes_numbers_and_arrays_and_passes_through_the_nodes():
    solution = built(Box({x: (0, 1), y: (0, sqrt(2))}), Linear(1), exact=SLOPE).solve(n=20)
    assert isinstance(solution.at(0.5, 0.25), float)
    assert solution.at(1, 2**0.5) == pytest.approx(float(SLOPE.subs({x: 1, y: sqrt(2)})), abs=1e-4)
    np.testing.assert_allclose(solution.at(solution.axes[0][:, None], solution.axes[1]), solution.u)
    for wrong in ((0.5,), (0.5, "a"), ([1, 2], [1, 2, 3])):
        with pytest.raises(ProblemError, match="each of x, y"):
            solution.at(*wrong)


def test_at_does_not_see_through_a_wall():
    g = Piecewise((1, x > 0.3015), (0, True))
    solution = built(Region(Abs(x - 0.3015) > 1e-3, within=SQUARE), Linear(1), f=0, g=g).solve(n=20)
    assert solution.at([0.3, 0.303, 0.35], 0.13) == pytest.approx([0, 1, 1], abs=1e-6)


def test_point_outside_is_refused_also_after_saving(tmp_path):
    solution = example("annulus").solve(n=30, save=tmp_path / "u.npz")
    for copy in (solution, codegen.load(tmp_path / "u.npz"), pickle.loads(pickle.dumps(solution))):
        assert copy.at(0.6, 0.8) == solution.at(0.6, 0.8)
        for point in ((0.6, 0.80001), (0, 0.3999), (2, 0), (np.nan, 0.5)):
            with pytest.raises(ProblemError, match="outside the domain"):
                copy.at(*point)


def test_saved_domain_cannot_run_code(tmp_path):
    example("annulus").solve(n=30, save=tmp_path / "u.npz")
    arrays = dict(np.load(tmp_path / "u.npz"))
    meta = json.loads(str(arrays["meta"]))
    meta["outline"]["conditions"] = f"numpy.save({str(tmp_path / 'written')!r}, 1)"
    np.savez(tmp_path / "u.npz", **arrays | {"meta": json.dumps(meta)})
    assert codegen.load(tmp_path / "u.npz").at(0.7, 0) > 1
    assert [path.name for path in tmp_path.iterdir()] == ["u.npz"]


def test_file_of_format_1_has_values_between_nodes():
    saved = codegen.load(ROOT / "tests" / "saved" / "format_1_sectors.npz")
    assert saved.error_estimate is None
    assert saved.at(0.3, 0.1) == pytest.approx(float(SLOPE.subs({x: 0.3, y: 0.1})), abs=saved.error)
    with pytest.raises(ProblemError, match="outside"):
        saved.at(0.9, 0.9)


def test_at_on_the_command_line(tmp_path):
    spec = EXAMPLES / "isaacs_2d.py"
    done = call(
        tmp_path, spec, "--scheme", "centred", "--at", "y=1/4,x=0.5", "--at", "x=1,y=0", "--json"
    )
    assert [probe["point"] for probe in done.json["at"]] == [[0.5, 0.25], [1, 0]]
    expected = [np.cos(0.5) * np.cos(0.25), np.cos(1)]
    assert [probe["u"] for probe in done.json["at"]] == pytest.approx(expected, abs=1e-4)
    for text, cause in (("x=2,y=0", "outside"), ("x=0", "each coordinate"), ("x=0,y=a", "finite")):
        refused = call(tmp_path, spec, "--at", text)
        assert refused.status == 2 and cause in refused.err


def test_sine_in_one_dimension_against_its_closed_form():
    solution = built(LINE, Linear(1), f=pi**2 * sin(pi * x), g=0).solve(accuracy=1e-8)
    assert solution.at(0.123) == pytest.approx(np.sin(0.123 * np.pi), abs=1e-8)
