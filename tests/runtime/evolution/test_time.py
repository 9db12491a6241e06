"""Problems with time: against closed forms, published prices and the comparison principle."""

import functools
import signal
import time
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy.stats import norm
from sympy import Max, Piecewise, cos, exp, pi, sin, sqrt, symbols

import codegen
from codegen import (
    Bellman,
    Box,
    Control,
    ConvergenceError,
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
)
from tests.support import (
    BOXES,
    EXAMPLES,
    LINE,
    SLOPE,
    SQUARE,
    built,
    call,
    example,
    example_problem,
    finish,
    fitted_order,
    start,
    write_spec,
    x,
    y,
    z,
)

t, p, v = symbols("t p v")
HEAT = "Box({x: (0, pi)}), Linear(1), f=0, g=0, initial=sin(x), time={Symbol('t'): (0, 1)}"


@functools.cache
def heat():
    return built(Box({x: (0, pi)}), Linear(1), f=0, g=0, initial=sin(x), time={t: (0, 1)})


def test_barenblatt():
    solution = example("barenblatt").solve(n=800)
    assert solution.error < 2 * 1.4e-4
    assert 1 < solution.error_estimate / solution.error < 4


@pytest.mark.parametrize(
    ("name", "accuracy", "price"), [("butterfly", 2e-4, 2.29769), ("american_put", 1e-4, 6.090371)]
)
def test_published_prices(name, accuracy, price, tmp_path):
    spec = EXAMPLES / f"{name}.py"
    done = call(tmp_path, spec, "--accuracy", accuracy, "--at", "S=100", "--json")
    assert abs(done.json["at"][0]["u"] - price) < accuracy
    assert done.status == 0 and done.json["error_estimate"] <= accuracy


def test_hestons_put():
    prices = example("heston").solve().at([8, 9, 10, 11, 12], 0.0625)
    np.testing.assert_allclose(prices, [2, 1.10763, 0.520038, 0.213681, 0.082046], atol=2e-4)


def test_call_with_a_rate_that_changes_against_black_and_scholes():
    rate = 0.02 + 0.06 * t  # whose mean is 0.05
    far = x - 100 * exp(-(0.02 * (1 - t) + 0.03 * (1 - t**2)))
    F = Linear(Control((0.3 * x) ** 2 / 2, drift=[rate * x], discount=rate))
    module = built(Box({x: (0, 500)}), F, f=0, g=far, initial=Max(x - 100, 0), time={t: (1, 0)})
    solution, d = module.solve(n=333), (0.05 + 0.045) / 0.3
    price = 100 * (norm.cdf(d) - np.exp(-0.05) * norm.cdf(d - 0.3))
    assert abs(solution.at(100) - price) < solution.error_estimate < 0.02


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("kind", ["values", "Neumann", "Robin", "periodic"])
@pytest.mark.every(2)
def test_order_two_in_space_and_in_time(kind, dimension):
    names = (x, y, z)[:dimension]
    domain = Box(dict.fromkeys(names, (-1, 1)), periodic=names[: (kind == "periodic") * 2])
    exact = (2 + sin(pi * (sum(names[:2]) + t))) * (exp(z / 2) if dimension == 3 else 1)
    what = {"Neumann": Neumann(), "Robin": Robin(2 + x)}.get(kind)
    A = (np.eye(dimension) + 0.4).tolist()
    module = built(
        domain, Linear(A), exact=exact, boundary=what and {True: what}, time={t: (0, 0.5)}
    )
    cells = {1: (40, 80), 2: (20, 40), 3: (10, 20)}[dimension]
    errors = [module.solve(n=n, dt=0.25 / n, cross_check=False).error for n in cells]
    assert 1.8 < np.log2(errors[0] / errors[1]) < 2.4
    runs = [module.solve(n=10, dt=1 / k, cross_check=False).u for k in (40, 80, 160)]
    gaps = np.abs(np.diff(runs, axis=0)).reshape(2, -1).max(axis=1)
    assert 1.8 < np.log2(gaps[0] / gaps[1]) < 2.3


@pytest.mark.long
def test_every_term_with_time_in_it_and_running_backwards():
    problem = Problem(
        SQUARE,
        TwoPhase(Pucci(1, 2 + t), Linear([[2, t / 2], [t / 2, 1]])),
        exact=(SLOPE + 3) * cos(t),
        degeneracy=Slope(p, (1 + t) * p + p**2),
        hamiltonian=Slope(p, t * p),
        reaction=Law(v, (1 + t) * v**3 / 9),
        lower=-t,
        time={t: (1, 0)},
    )
    module = codegen.build(problem)
    assert fitted_order(module, [16, 32]) > 1.7
    assert codegen.check(problem, n=16).passed


def test_obstacle_that_moves():
    # u = (t - x)₊² has u_t - u_xx = 2 (t - x) - 2 off the obstacle, which here rises with t.
    f = Piecewise((2 * (t - x) - 1, x < t), (-1, True))
    exact = Max(t - x, 0) ** 2 + t
    solution = built(LINE, Linear(1), exact=exact, f=f, lower=t, time={t: (0, 0.5)}).solve(n=201)
    assert solution.error < 1e-4
    assert solution.axes[0][solution.contact == -1].min() == pytest.approx(0.5, abs=0.015)


def test_front_with_no_diffusion_reads_no_wrong_speed():
    module = built(
        BOXES[1],
        Linear(0),
        hamiltonian=Slope(p, p),
        f=0,
        boundary={True: Neumann(0)},
        initial=sqrt(x**2) - 0.2,
        time={t: (0, 0.5)},
    )
    solution = module.solve(n=400)
    error = np.abs(solution.u - (np.maximum(np.abs(solution.axes[0]) - 0.5, 0) - 0.2)).max()
    assert abs(solution.at(0.7)) < 1e-3 and error < solution.error_estimate < 0.06


def test_implicit_euler_keeps_the_comparison_principle():
    members = [Control([[1, 1.5], [1.5, 3]], drift=[30, -5]), Control([[x**2, 0], [0, 0]], cost=1)]
    module = built(
        Box({x: (-1, 1), y: (-1, 1)}),
        Bellman(members),
        theta=1,
        f=0,
        g=0,
        boundary={y >= 1: Robin(40, 1), x <= -1: Neumann(2)},
        initial=0,
        time={t: (0, 0.1)},
    )
    random = np.random.default_rng(0)
    for dt in (1e-1, 2e-2, 5e-3):
        low, f = random.normal(size=(2, 14, 14))
        high = low + (random.random(low.shape) < 0.1)
        below, above = (
            module.solve(n=13, initial=u, f=f, dt=dt, stepper="implicit-euler", cross_check=False)
            for u in (low, high)
        )
        assert below.monotone and (above.frames - below.frames).min() > -1e-8
        assert np.abs(above.u - below.u).max() > 1e-6


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}, {"stepper": "implicit-euler"}, {"n": 9}])
def test_estimate_covers_time_and_space(options):
    solution = heat().solve(**options)
    errors = np.abs(solution.frames - np.outer(np.exp(-solution.times), np.sin(solution.axes[0])))
    assert 1 < solution.error_estimate / errors.max() < 5
    np.testing.assert_allclose(solution.times, np.linspace(0, 1, 11))


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for dt in (1e-2, 1e-3, 2.5e-4):
        tracemalloc.start()
        heat().solve(n=20, dt=dt, max_iter=10**6, cross_check=False)  # which returns at each step
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] + 20_000


def test_failed_run_keeps_its_frames_and_a_restart_goes_on(tmp_path):
    spec = write_spec(tmp_path, HEAT)
    stopped = call(tmp_path, spec, "--dt", 0.01, "--max-iter", 45, "--save", "u.npz")
    part = codegen.load(tmp_path / "u.npz")
    assert stopped.status == 3 and not part.converged and part.times[-1] == pytest.approx(0.4)
    assert call(tmp_path, spec, "--restart", "u.npz", "--n", 150, "--save", "u.npz").status == 0
    whole = codegen.load(tmp_path / "u.npz")
    exact = np.outer(np.exp(-np.linspace(0, 1, 11)), np.sin(whole.axes[0]))
    np.testing.assert_allclose(whole.frames, exact, atol=1e-4)


def test_ctrl_c_saves_the_frames_so_far(tmp_path):
    marker = "import pathlib, codegen.runtime.evolution.stepping as s; report = s.Stepper.report\n"
    marker += "s.Stepper.report = lambda *a: pathlib.Path('running').touch() or report(*a)"
    spec = write_spec(tmp_path, HEAT, preamble=marker)
    process = start(tmp_path, spec, "--dt", 1e-9, "--save", "u.npz")
    while process.poll() is None and not (tmp_path / "running").exists():
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert finish(process).status == 130
    saved = codegen.load(tmp_path / "u.npz")
    assert not saved.converged and "interrupted" in saved.failure
    np.testing.assert_allclose(saved.frames[0], np.sin(saved.axes[0]), atol=1e-12)


def test_blow_up_is_reported_at_its_time():
    module = built(
        Box({x: (0, 1)}, periodic=[x]),
        Linear(1),
        reaction=Law(v, -(v**2)),
        f=0,
        initial=1,
        time={t: (0, 2)},
    )
    with pytest.raises(ConvergenceError, match=r"at t = (0\.9|1\.0)") as failure:
        module.solve(n=16)
    assert failure.value.solution.times[-1] <= 1


def test_files_and_pictures(tmp_path):
    solution = example("pursuit").solve(n=(20, 12), frames=4)
    solution.save(tmp_path / "u.pvd")
    entries = ElementTree.parse(tmp_path / "u.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == solution.times.tolist()
    assert all((tmp_path / entry.get("file")).exists() for entry in entries)
    solution.plot(tmp_path / "u.gif")
    with Image.open(tmp_path / "u.gif") as film:
        assert film.n_frames == 4
    assert sum("at time" in axes.get_title() for axes in solution.plot().axes) == 3


@pytest.mark.parametrize("name", ["heston", "barenblatt", "pursuit"])
def test_checks_pass(name):
    assert codegen.check(example_problem(name), n=40).passed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"T": 1}, "--dt"),
        ({"solver": "euler"}, "--dt"),
        ({"scheme": "monotone"}, "does not take time"),
        ({"dt": 0.1, "accuracy": 1e-3}, "not both"),
    ],
)
def test_refused_options(options, message):
    with pytest.raises(ProblemError, match=message):
        heat().solve(**options)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"initial": None}, "needs initial"),
        ({"time": {t: (1, 1)}}, "must differ"),
        ({"time": (0, 1)}, "Write time="),
        ({"domain": Box({x: (0, 1 + t)})}, "cannot move"),
        ({"F": MongeAmpere()}, "does not combine with time"),
    ],
)
def test_refused_problems(keywords, message):
    usual = {"domain": SQUARE, "F": Linear(1), "f": 0, "g": 0, "initial": 0, "time": {t: (0, 1)}}
    with pytest.raises(ProblemError, match=message):
        Problem(**usual | keywords)
