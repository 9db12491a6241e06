"""Enclosures of generated functions in time, against dense samples of the same functions."""

import numpy as np
import pytest
from sympy import (
    Abs,
    Heaviside,
    Max,
    Min,
    Mod,
    Piecewise,
    atan,
    ceiling,
    cos,
    cosh,
    exp,
    floor,
    log,
    sign,
    sin,
    sinh,
    sqrt,
    symbols,
    tan,
    tanh,
)

from codegen import Box, Linear, Problem, pipeline
from codegen.runtime.evolution.enclosures import follow
from codegen.runtime.model import Model

x, t = symbols("x t")
SMOOTH = [sin, cos, tanh, atan, lambda a: exp(sin(a)), lambda a: log(2 + a**2), lambda a: a**3 / 9]
SMOOTH += [lambda a: 1 / (2 + cos(a)), lambda a: sqrt(1 + a**2), lambda a: 2 ** sin(a)]
SMOOTH += [lambda a: cosh(sin(a)), lambda a: sinh(cos(a)), lambda a: tan(sin(a))]
KINKED = [Abs, lambda a: Max(a, 0.3), lambda a: Min(a, x, 1)]
JUMPING = [sign, Heaviside, floor, ceiling, lambda a: Mod(a, 0.7)]
JUMPING += [lambda a: Piecewise((a, (a > 0.2) & (t < 0.6)), (x, (a < -1) | (t > 0.9)), (1, True))]


def formula(random, functions, depth=3):
    if not depth:
        return round(random.uniform(-4, 4), 1) * t + random.choice([0.3, x])
    first, second = (formula(random, functions, k) for k in (depth - 1, random.integers(depth)))
    return random.choice(functions)(random.choice([first + second, first * second, first]))


@pytest.mark.parametrize("seed", range(18))
def test_enclosure_holds_every_value_and_every_slope(seed):
    random, may_jump, span = np.random.default_rng(seed), seed % 3 == 0, [(0, 1), (1, 0)][seed % 2]
    f = t * formula(random, SMOOTH + 2 * KINKED + 3 * JUMPING * may_jump)
    problem = Problem(Box({x: (0, 1)}), Linear(1), f=f, g=0, initial=0, time={t: span})
    equation, points = Model(pipeline.generate(problem)).equation(), [np.linspace(0, 1, 5)]
    starts = random.uniform(0, 0.7, 30) - (equation.direction < 0)
    times = np.linspace(starts, starts + 10 ** random.uniform(-3, -0.6, 30), 41)
    found = follow(equation, "f", times[::20], points).parts[-1]
    values = [equation.at(equation.direction * time).evaluate("f", points) for time in times.flat]
    values = np.reshape(values, (*times.shape, -1))
    assert (found.value.low - 1e-12 <= values).all() and (values <= found.value.high + 1e-12).all()
    chords = np.diff(values, axis=0) / np.diff(times, axis=0)[..., None]
    holds = (found.slope.low - 1e-7 <= chords) & (chords <= found.slope.high + 1e-7)
    assert (holds | found.may_jump).all() and (may_jump or not np.any(found.may_jump))
    assert np.median(found.value.width) < 20 * np.median(np.ptp(values, axis=0)) + 1e-12
