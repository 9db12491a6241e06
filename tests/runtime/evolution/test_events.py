"""Nothing that the formulas say happens in time is stepped over."""

import functools

import numpy as np
import pytest
from scipy.special import erf
from sympy import (
    Abs,
    Eq,
    Heaviside,
    Max,
    Mod,
    Piecewise,
    besselj,
    cos,
    exp,
    oo,
    pi,
    sech,
    sin,
    sqrt,
    symbols,
    tanh,
)

import codegen
from codegen import (
    Box,
    Control,
    ConvergenceError,
    Isaacs,
    Law,
    Linear,
    Neumann,
    ProblemError,
    Robin,
)
from codegen.runtime.problem.equation import Equation
from tests.support import built, x, y

t, S, v, w = symbols("t S v w")
UNIT, SQUARE = Box({x: (0, 1)}), Box({x: (0, 1), y: (0, 1)})
INSULATED = {"boundary": {True: Neumann(0)}}
RATE = 0.01 * np.pi**2  # at which sin(πx) decays
EULER = {"stepper": "implicit-euler"}
put = Max(100 - S, 0)


def option(volatility=0.2, rate=0.05, span=(1, 0), **obstacles):
    F = Linear(Control((volatility * S) ** 2 / 2, drift=[rate * S], discount=rate))
    return built(Box({S: (0, 300)}), F, f=0, g=0, initial=put, time={t: span}, **obstacles)


def heated(f, initial=0, span=(0, 10), **more):
    return built(UNIT, Linear(0.01), f=f, g=0, initial=initial, time={t: span}, **more)


def insulated(f=0, domain=UNIT, F=None, initial=0, **more):
    return built(domain, F or Linear(1), f=f, initial=initial, time={t: (0, 1)}, **INSULATED | more)


def assert_near(solution, point, expected, tolerance):
    """And that the estimate knows as much, with nothing to warn of."""
    error = abs(solution.at(*point) - expected)
    assert error < tolerance and error <= solution.error_estimate + 1e-12 and not solution.warnings


@functools.cache
def pulse(kind):
    shape = {
        "box": Piecewise((1 / w, (t > 6) & (t < 6 + w)), (0, True)),
        "Gaussian": exp(-(((t - 6) / w) ** 2)) / w / sqrt(pi),
        "sech": sech((t - 6) / w) / w / pi,
        "tent": Max(0, 1 - Abs(t - 6) / w) / w,
    }[kind]
    return heated(shape * sin(pi * x), sin(pi * x), parameters={w: 0.02})


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-4), ({"accuracy": 1e-4}, 1e-4), ({"dt": 0.5}, 3e-3), (EULER, 5e-3)],
)
def test_short_pulse(options, tolerance):
    assert_near(pulse("box").solve(**options), [0.5], 1.0472, tolerance)


@pytest.mark.parametrize("kind", ["box", "Gaussian", "sech", "tent"])
@pytest.mark.parametrize("width", [1e-3, 1e-9])
@pytest.mark.parametrize("options", [{}, {"dt": 0.7}])
@pytest.mark.every(3)
def test_pulse_of_any_shape_and_width_gives_its_heat(kind, width, options):
    solution = pulse(kind).solve(parameters={w: width}, frames=4, **options)
    expected = np.exp(-10 * RATE) + np.exp(-4 * RATE)
    assert solution.at(0.5) == pytest.approx(expected, abs=2e-4 if not options else 2e-2)
    assert abs(solution.at(0.5) - expected) < solution.error_estimate + width


def test_gaussian_pulse_in_two_dimensions_backwards():
    f = 50 * exp(-(((t - 4) / 0.01) ** 2)) * sin(pi * x) * sin(pi * y)
    module = built(SQUARE, Linear(0.005), f=f, g=0, initial=0, time={t: (10, 0)})
    assert_near(module.solve(n=48), [0.5, 0.5], np.sqrt(np.pi) / 2 * np.exp(-4 * RATE), 1e-3)


def test_pulse_in_a_boundary_value():
    g = Piecewise((50, (t > 6) & (t < 6.02)), (0, True))
    module = built(UNIT, Linear(0.01), f=0, g=g, initial=0, time={t: (0, 10)})
    n = np.arange(1, 99, 2)
    decays = np.exp(-3.98 * RATE * n**2) - np.exp(-4 * RATE * n**2)
    assert_near(module.solve(), [0.5], 200 / np.pi / n * np.sin(n * np.pi / 2) @ decays, 1e-5)
    coarse = module.solve(dt=0.5)
    assert coarse.frames.min() < -0.01 and coarse.error_estimate > -coarse.frames.min()
    assert "Use a smaller dt" in coarse.warnings[0] and "leaves the range" in coarse.warnings[1]


def test_small_pulse_on_a_large_source_and_one_in_a_source_between_the_nodes():
    blip = exp(-(((t - 0.61) / 1e-4) ** 2))
    rising = insulated(300 + 20 * t + blip).solve(cross_check=False)
    assert rising.at(0.5) == pytest.approx(310 + 1e-4 * np.sqrt(np.pi), abs=1e-5)
    thin = insulated(Piecewise((blip, Abs(x - 0.3025) < 1e-3), (0, True))).solve(cross_check=False)
    assert np.trapezoid(thin.u, dx=thin.h) == pytest.approx(2e-7 * np.sqrt(np.pi), rel=5e-3)


@pytest.mark.parametrize(
    ("f", "heat"),
    [
        (Heaviside(t - 0.5), 0.5),
        (Max(t - 0.5, 0), 0.125),
        (Piecewise((5, Mod(t, 0.01) < 0.001), (0, True)), 0.5),
        (Heaviside(besselj(0, 10 * t)), (2.404826 + 8.653728 - 5.520078) / 10),
        (Piecewise((1, Abs(x - 50 * (t - 0.6)) < 0.02), (0, True)), 0.04 / 50),
        (exp(-(((x - 300 * (t - 0.6)) / 0.05) ** 2)), 0.05 * np.sqrt(np.pi) / 300),
    ],
    ids=["switch", "ramp", "train", "special function", "passing edge", "passing bump"],
)
@pytest.mark.every(2)
def test_heat_put_in_from_rest(f, heat):
    solution = insulated(f).solve()
    assert np.trapezoid(solution.u, dx=solution.h) == pytest.approx(heat, rel=1e-4)
    assert not solution.warnings


def test_slow_pulse_from_rest_takes_few_steps():
    solution = heated(exp(-(((t - 6) / 0.3) ** 2)) * sin(pi * x)).solve()
    assert_near(
        solution, [0.5], 0.3 * np.sqrt(np.pi) * np.exp(-4 * RATE + (0.15 * RATE) ** 2), 1e-4
    )
    assert solution.time_steps < 900


@pytest.mark.long
def test_pulses_in_the_operator_a_law_and_the_parts_of_the_boundary():
    burst = Piecewise((1000, Abs(t - 0.31) < 1e-4), (0, True))
    module = insulated(
        F=Linear(0.01 + burst / 10),
        reaction=Law(v, v * 1000 * exp(-(((t - 0.77) / 1e-4) ** 2))),
        initial=cos(pi * x),
    )
    expected = np.exp(-3 * RATE - 0.1 * np.sqrt(np.pi))
    assert_near(module.solve(), [0], expected, 1e-4)
    # For 0.001 a wall is held at 1, and a half-space takes up 2 √(0.001 / π) through it.
    opened = insulated(boundary={(x <= 0) & (Abs(t - 0.5) < 5e-4): 1, True: Neumann(0)}).solve(
        n=800, cross_check=False
    )
    assert opened.u.mean() == pytest.approx(2 * np.sqrt(0.001 / np.pi), rel=2e-3)
    cooled = insulated(initial=1, boundary={True: Robin(burst / 1e3, 0)}).solve(cross_check=False)
    assert 1 - cooled.u.mean() == pytest.approx(2 * 2e-4, rel=0.02)


@pytest.mark.parametrize(
    ("when", "price"), [(Eq(t, 0.5), 5.83871), (Abs(t - 0.5) < 1 / 730, 5.841)], ids=["date", "day"]
)
def test_bermudan_put(when, price):
    module = option(lower=Piecewise((put, when), (0, True)))
    assert_near(module.solve(), [100], price, 1e-3)
    assert_near(module.solve(dt=0.03), [100], price, 3e-3)


def test_dates_that_floating_point_cannot_hit():
    solution = option(lower=Piecewise((put, Eq(Mod(t, 0.1), 0)), (0, True))).solve()
    payoff = np.maximum(100 - solution.axes[0], 0)
    assert (solution.frames >= payoff).all() and (solution.contact[:50] == -1).all()
    assert 6 < solution.at(100) < 6.0904  # the American put


@pytest.mark.parametrize("options", [{}, {"dt": 0.001}, {"n": 333}, {"accuracy": 1e-3}])
def test_put_that_is_knocked_out_on_a_date(options):
    solution = option(upper=Piecewise((0, Eq(t, 0.5) & (S < 90)), (oo, True))).solve(**options)
    assert_near(solution, [100], 2.636916, options.get("accuracy", 5e-3))
    assert solution.frames.min() > -1e-9 and not solution.frames[5, solution.axes[0] < 90].any()


@pytest.mark.parametrize("options", [{}, {"dt": 0.01}, {"dt": 0.3}, EULER])
def test_obstacle_that_jumps_lifts_u_by_its_jump(options):
    frames = insulated(lower=Heaviside(t - 0.5)).solve(**options).frames
    np.testing.assert_allclose(frames.T, np.tile([0] * 5 + [0.5] + [1] * 5, (201, 1)), atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"dt": 0.05, "stepper": "bdf2"}])
def test_obstacle_with_a_moving_edge_is_not_overshot(options):
    solution = insulated(lower=Heaviside(2 * t - x - 0.31)).solve(n=50, **options)
    assert solution.frames.max() == pytest.approx(1, abs=1e-9) == solution.u.min()
    assert any("implicit Euler's" in warning for warning in solution.warnings) == bool(options)


def test_restart_before_on_and_after_a_date(tmp_path):
    lower = Piecewise((put, Eq(t, 0.5)), (0, True))
    for stop in (0.6, 0.5, 0.3):
        first = option(span=(1, stop), lower=lower).solve(save=tmp_path / "u.npz")
        solution = option(lower=lower).solve(initial=codegen.load(tmp_path / "u.npz"))
        assert_near(solution, [100], 5.83871, 1e-3)
        assert solution.error_estimate > first.error_estimate
    rough = option(span=(1, 0.3), lower=lower).solve(n=50, cross_check=False)
    unknown = option(lower=lower).solve(initial=rough)
    assert unknown.error_estimate is None and "coarser grid" in unknown.warnings[0]


def test_a_hundred_days_of_warmth_in_the_soil():
    walls = {x <= 0: 10 + 5 * sin(2 * pi * t), True: Neumann(0)}
    module = built(UNIT, Linear(0.05), f=0, initial=10, time={t: (0, 100)}, boundary=walls)
    solution, k = module.solve(), np.sqrt(2j * np.pi / 0.05)
    expected = 10 + 5 * (np.cosh(k * (1 - solution.axes[0])) / np.cosh(k)).imag
    assert np.abs(solution.u - expected).max() < solution.error_estimate < 2e-3


@pytest.mark.parametrize("f", [Piecewise((5, Mod(t, 1e-7) < 1e-8), (0, True)), sin(1e9 * t + x)])
@pytest.mark.every(2)
def test_too_many_switches_are_refused(f):
    with pytest.raises(ProblemError, match=r"more than 100000 times.*its mean"):
        insulated(f).solve()


def test_datum_that_differs_at_one_instant_has_no_effect_and_says_so():
    solution = insulated(Piecewise((5, Eq(7 * t, 3)), (0, True))).solve()
    assert not solution.frames.any() and solution.time_steps < 200
    assert "at the instant t = 0.4285714286 alone" in solution.warnings[0]


def test_blow_up_is_named_only_where_u_grows():
    with pytest.raises(ConvergenceError, match="may blow up"):
        insulated(reaction=Law(v, -(v**2)), initial=2).solve(n=16)
    with pytest.raises(ConvergenceError, match="not growing") as failure:
        insulated(reaction=Law(v, 1 / v), initial=1).solve(n=16)  # u = √(1 - 2t)
    assert "at t = 0.5" in str(failure.value) or "at t = 0.49" in str(failure.value)


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [(-v * (1 - v), 1 / (1 + 9 * np.exp(-1))), (v**3 - v, (1 + 99 * np.exp(-2)) ** -0.5)],
    ids=["Fisher", "Allen and Cahn"],
)
def test_falling_reaction_with_time_has_one_solution(reaction, expected):
    assert_near(insulated(reaction=Law(v, reaction), initial=0.1).solve(), [0.5], expected, 1e-6)


def test_estimate_covers_the_early_frames():
    start = Piecewise((1, x < 0.5), (0, True))
    solution = insulated(F=Linear(0.01), initial=start).solve(frames=41)
    spreads = np.sqrt(0.04 * solution.times[1:21, None])
    errors = np.abs(solution.frames[1:21] - (1 - erf((solution.axes[0] - 0.5) / spreads)) / 2)
    assert 5 * errors[-1].max() < errors.max() < solution.error_estimate < 5 * errors.max()


def test_estimate_covers_a_kink_between_the_nodes():
    module = option(0.001, 0.03, (0.5, 0), lower=put)
    price = 100 / 60_000 / np.e  # the perpetual put's, which this one reaches within hours
    rough, fine = module.solve(), module.solve(accuracy=1e-3)
    assert 0.1 < rough.at(100) - price < rough.error_estimate
    assert_near(fine, [100], price, 1e-3)
    assert abs(fine.at(100.5)) < 1e-9


@pytest.mark.parametrize("k", [1e3, 1e5])
def test_steep_logistic_pulse_whose_factors_overflow(k):
    rise = exp(k * (t - 0.37))  # which SymPy splits into a tiny number and exp(k t)
    assert_near(insulated(k * rise / (1 + rise) ** 2).solve(), [0.5], 1, 2e-5)


def test_train_with_a_switch_on_the_last_date():
    solution = insulated(Piecewise((5, Mod(t, 0.02) < 0.002), (0, True))).solve(n=8, frames=1)
    assert solution.times.tolist() == [1]
    assert_near(solution, [0.5], 0.5, 1e-8)


def test_pulse_in_the_cost_of_one_control_from_rest():
    F = Isaacs(Control(1, cost=-100 * exp(-(((t - w) / 1e-3) ** 2))), sup={w: [0.3, 0.7]})
    assert_near(insulated(F=F).solve(n=16), [0.5], -0.2 * np.sqrt(np.pi), 1e-3)


def test_pulse_too_thin_for_the_grid_to_carry_is_announced():
    g = Piecewise((1, Abs(t - 0.51) < 1e-4), (0, True))
    F = Linear(Control(0, drift=[-1]))
    solution = built(UNIT, F, f=0, g=g, initial=0, time={t: (0, 1)}).solve()
    assert solution.u.sum() * solution.h == pytest.approx(2e-4, rel=0.02)
    assert "do not converge" in solution.warnings[0] and "smaller h" in solution.warnings[0]


def test_estimate_sees_fixed_steps_that_grow_back_after_an_event():
    module = insulated(1000 * exp(-(((x - 1000 * (t - 0.297)) / 0.1) ** 2)), F=Linear(0.04))
    solution, fine = module.solve(dt=0.01), module.solve(n=800, cross_check=False)
    assert np.abs(solution.frames - fine.frames[:, ::4]).max() < solution.error_estimate < 1e-3


@pytest.mark.parametrize(("width", "off"), [(3.6e-4, 2), (2e-3, 0.8)])
def test_smooth_switch_that_is_off_is_not_taken_for_cancellation(width, off, monkeypatch):
    monkeypatch.delattr(Equation, "precisely")  # mpmath in every step would take minutes
    f = (tanh((t - 0.785) / width) - tanh((t - off) / width)) / 2
    assert_near(insulated(f).solve(n=8), [0.5], min(off, 1) - 0.785, 1e-4)


def test_estimate_sees_a_frame_within_the_first_fixed_step_after_a_switch():
    g = (1 - x) * Heaviside(t - 0.4999)
    solution = built(UNIT, Linear(1), f=0, g=g, initial=0, time={t: (0, 1)}).solve(dt=0.05)
    error = np.abs(solution.frames[5] - 1 + erf(solution.axes[0] / 0.02)).max()
    assert 0.5 * error < solution.error_estimate < 3 * error


def test_frame_on_a_switch_has_the_boundary_values_of_that_instant():
    module = built(
        UNIT, Linear(1), f=0, g=(1 - x) * Heaviside(t - 0.5), initial=0, time={t: (0, 1)}
    )
    frames = module.solve(n=16).frames
    assert frames[4:7, 0].tolist() == [0, 0.5, 1] and not frames[5, 1:].any()
