"""Seeded specs in which something happens in time, each with an answer from another method.

Shapes are written in units of the run: s goes from 0 to 1 whichever way t runs, and so do ξ and η.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from tests.random_sets.judged_case import HEAD, Case, units


@dataclass
class Signal:
    """A function of s, as text and in NumPy, with knots between which it is smooth."""

    text: str
    values: object
    knots: np.ndarray

    def filtered(self, rates, s):
        """Duhamel's integral of exp(-rate (s - σ)) over σ < s, for a broken line through it."""
        knots = np.unique(np.r_[0, self.knots[(self.knots > 0) & (self.knots < s)], s])
        total = np.zeros(len(rates))
        for start, stop in itertools.pairwise(knots):
            step = (stop - start) / 64
            # From two inner points of each step, so that no jump is straddled.
            first, second = (
                self.values(start + step * (np.arange(64) + share)) for share in (0.21132, 0.78868)
            )
            mean, rise = (first + second) / 2, (second - first) / 0.57736
            z = np.maximum(rates * step, 1e-300)[:, None]
            by_mean = -np.expm1(-z) / z
            with np.errstate(all="ignore"):
                by_rise = np.where(z < 1e-3, z / 12, (1 - by_mean) / z - by_mean / 2)
            gains = step * (by_mean * mean + by_rise * rise)
            total = total * np.exp(-64 * z[:, 0]) + (gains * np.exp(-z * np.arange(64)[::-1])).sum(
                1
            )
        return total


def random_signal(random):
    """Its integral is of size 1, however short it is."""
    c, w = round(random.uniform(0.1, 0.85), 3), float(f"{10 ** random.uniform(-6, -1.2):.1e}")
    period, duty = round(random.uniform(0.03, 0.3), 3), round(random.uniform(0.02, 0.5), 2)
    around, starts = c + w * np.linspace(-40, 40, 161), period * np.arange(1 / period + 1)
    halves, even = np.arange(0, 1, period / 2), np.linspace(0, 1, 9)
    forms = {
        "box": (
            f"Piecewise((1 / {w}, (s > {c}) & (s < {c} + {w})), (0, True))",
            lambda s: ((s > c) & (s < c + w)) / w,
            [c, c + w],
        ),
        "Gaussian": (
            f"exp(-((s - {c}) / {w})**2) / {w}",
            lambda s: np.exp(-(((s - c) / w) ** 2)) / w,
            around,
        ),
        "sech": (
            f"sech((s - {c}) / {w}) / {w}",
            lambda s: 1 / np.cosh(np.clip((s - c) / w, -700, 700)) / w,
            around,
        ),
        "tent": (
            f"Max(0, 1 - Abs(s - {c}) / {w}) / {w}",
            lambda s: np.maximum(0, 1 - abs(s - c) / w) / w,
            [c - w, c, c + w],
        ),
        "switch": (f"Heaviside(s - {c})", lambda s: (s > c) * 1.0, [c]),
        "soft switch": (
            f"1 + tanh((s - {c}) / {w})",
            lambda s: 1 + np.tanh((s - c) / w),
            around,
        ),
        "ramp": (f"Max(s - {c}, 0)", lambda s: np.maximum(s - c, 0), [c]),
        "train": (
            f"Piecewise((1 / {duty}, Mod(s - 0.0013, {period}) < {duty} * {period}), (0, True))",
            lambda s: ((s - 0.0013) % period < duty * period) / duty,
            0.0013 + np.r_[starts, starts + duty * period],
        ),
        "square wave": (
            f"1 + sign(sin(2 * pi * (s - 0.0013) / {period}))",
            lambda s: 1 + np.sign(np.sin(2 * np.pi * (s - 0.0013) / period)),
            0.0013 + halves,
        ),
        "stairs": (
            f"{period} * floor((s + 0.0013) / {period})",
            lambda s: period * np.floor((s + 0.0013) / period),
            starts - 0.0013,
        ),
        "beats": (
            f"10 * exp(-300 * sin(pi * s / {period})**2)",
            lambda s: 10 * np.exp(-300 * np.sin(np.pi * s / period) ** 2),
            np.arange(0, 1, period / 20),
        ),
    }
    text, values, knots = forms[random.choice(list(forms))]
    return Signal(f"({text})", values, np.r_[knots, even])


def _source(random, d, kappa):
    signal, k = random_signal(random), random.integers(1, 4, d)
    is_insulated, start = random.random() < 0.5, random.choice([0, 0, 1])
    wave, name = (np.cos, "cos") if is_insulated else (np.sin, "sin")
    mode = " * ".join(f"{name}({n} * pi * {axis})" for n, axis in zip(k, ("ξ", "η"), strict=False))
    rate = np.array([kappa * np.pi**2 * (k**2).sum()])
    where = random.choice(["f", "f", "cost"])
    member = f"Control(D, cost=U / T * {signal.text} * {mode})" if where == "cost" else "D"
    walls = "boundary={True: Neumann(0)}" if is_insulated else "g=0"

    def truth(points, s):
        size = start * np.exp(-rate * s) + signal.filtered(rate, s)
        return size * np.prod([wave(n * np.pi * x) for n, x in zip(k, points, strict=True)], axis=0)

    f = f"U / T * {signal.text} * {mode}" if where == "f" else 0
    return f"Linear({member}), f={f}, initial={start} * U * {mode}, {walls}", truth


def _boundary(random, d, kappa):
    """At ξ = 0. The other sides are insulated."""
    signal, is_flux, n = random_signal(random), random.random() < 0.5, np.arange(3000)
    datum = f"Neumann(U / L * {signal.text})" if is_flux else f"U * {signal.text}"
    k = np.pi * (n + 0.5 * (not is_flux))

    def truth(points, s):
        """The series converges fast once the steady state of the present datum is taken out."""
        now, x = signal.values(np.array(s)), points[0]
        lags = kappa * signal.filtered(kappa * k**2, s)
        distinct, which = np.unique(x, return_inverse=True)
        if is_flux:
            terms = 2 * (lags[1:] - now / k[1:] ** 2)
            series = (terms @ np.cos(np.outer(k[1:], distinct)))[which]
            return lags[0] + now * (x**2 / 2 - x + 1 / 3) + series
        u = now + (2 * (k * lags - now / k) @ np.sin(np.outer(k, distinct)))[which]
        is_switching = np.ptp(signal.values(s + np.array([-1e-12, 1e-12]))) > 1e-3
        return np.where((x == 0) & is_switching, np.nan, u)  # rounding picks the datum's side

    return f"Linear(D), f=0, initial=0, boundary={{ξ <= 0: {datum}, True: Neumann(0)}}", truth


def _coefficient(random, d, kappa):
    signal, where = random_signal(random), random.choice(["diffusion", "discount", "reaction"])
    pulse, k = f"{signal.text}", int(random.integers(1, 3))
    terms = {
        "diffusion": f"Linear(D * (1 + {pulse}))",
        "discount": f"Linear(Control(D, discount={pulse} / T))",
        "reaction": f"Linear(D), reaction=Law(v, v * {pulse} / T)",
    }[where]
    rate = kappa * (k * np.pi) ** 2

    def truth(points, s):
        dose = signal.filtered(np.zeros(1), s) * (rate if where == "diffusion" else 1)
        return np.exp(-rate * s - dose) * np.cos(k * np.pi * points[0])

    return f"{terms}, f=0, initial=U * cos({k} * pi * ξ), boundary={{True: Neumann(0)}}", truth


def _passing(random, d, kappa):
    """A source crosses the insulated box along ξ. Each cosine takes up its share of the heat."""
    c, speed = round(random.uniform(0.2, 0.7), 3), round(10 ** random.uniform(0.6, 3), 1)
    w, is_sharp = round(random.uniform(0.03, 0.1), 3), random.random() < 0.5
    offset = f"(ξ - {speed} * (s - {c}))"
    shape = (
        f"Piecewise((1, Abs({offset}) < {w}), (0, True))"
        if is_sharp
        else f"exp(-({offset} / {w})**2)"
    )
    cells = (np.arange(2048) + 0.5) / 2048
    rates = kappa * (np.pi * np.arange(400)) ** 2

    def truth(points, s):
        first, last = c - 5 * w / speed, min(s, c + (1 + 5 * w) / speed)
        if last <= first:
            return 0 * points[0]
        step = (last - first) / 1500
        gaps = np.abs(cells - speed * (first + step * (np.arange(1500)[:, None] + 0.5) - c))
        heat = np.clip((w - gaps) * 2048 + 0.5, 0, 1) if is_sharp else np.exp(-((gaps / w) ** 2))
        modes = speed * fft.dct(heat, axis=1)[:, :400] / 2048
        z = np.maximum(rates * step, 1e-300)
        sizes = [lfilter([1], [1, -np.exp(-a)], m)[-1] for a, m in zip(z, modes.T, strict=True)]
        sizes = sizes * (step * -np.expm1(-z) / z * np.exp(-rates * (s - last)))
        sizes[0] /= 2
        distinct, which = np.unique(points[0], return_inverse=True)
        return (sizes @ np.cos(np.pi * np.outer(np.arange(400), distinct)))[which]

    return (
        f"Linear(D), f=U / T * {speed} * {shape}, initial=0, boundary={{True: Neumann(0)}}",
        truth,
    )


def _dated_obstacle(random, d, kappa):
    """Between the dates, heat flows by a cosine transform on a far finer grid."""
    side, level = random.choice(["lower", "upper"]), round(random.uniform(-0.5, 0.5), 2)
    period, edge = round(random.uniform(0.11, 0.45), 3), random.choice([2, 0.4137])
    if random.random() < 0.5:
        dates, when = np.arange(0.0713, 1, period), f"Eq(Mod(s - 0.0713, {period}), 0)"
    else:
        dates, when = [2 * period + 0.0013], f"Eq(s, {2 * period + 0.0013})"
    cells, hold = (np.arange(20_000) + 0.5) / 20_000, np.maximum if side == "lower" else np.minimum
    rates = kappa * (np.pi * np.arange(cells.size)) ** 2

    def truth(points, s):
        u, now = np.cos(2 * np.pi * cells), 0.0
        for date in [*(date for date in dates if date < s), s]:
            u = fft.idct(fft.dct(u) * np.exp(-rates * (date - now)))
            u, now = np.where((cells < edge) & (date < s), hold(u, level), u), date
        return np.interp(points[0], cells, u)

    free = "-oo" if side == "lower" else "oo"
    obstacle = f"Piecewise(({level} * U, {when} & (ξ < {edge})), ({free}, True))"
    rest = "f=0, initial=U * cos(2 * pi * ξ), boundary={True: Neumann(0)}"
    return f"Linear(D), {side}={obstacle}, {rest}", truth


def _lasting_obstacle(random, d, kappa):
    """u is level, and so by comparison is the greatest that the obstacle has been."""
    signal = random_signal(random)
    fine = np.concatenate([np.linspace(a, b, 41)[1:-1] for a, b in _pairs(signal.knots)])
    fine = np.r_[fine, signal.knots - 1e-13, signal.knots + 1e-13]
    top = signal.values(fine[(fine > 0) & (fine < 1)]).max()

    def truth(points, s):
        past = signal.values(np.r_[0, fine[(fine > 0) & (fine < s)], s]).max()
        return max(past / top, 0) + 0 * points[0]

    lower = f"U * {signal.text} / {top}"
    return f"Linear(D), f=0, lower={lower}, initial=0, boundary={{True: Neumann(0)}}", truth


def _pairs(knots):
    ordered = np.unique(knots)
    return itertools.pairwise(ordered)


FAMILIES = {
    "a source": _source,
    "a boundary datum": _boundary,
    "a coefficient": _coefficient,
    "a source that passes": _passing,
    "an obstacle on dates": _dated_obstacle,
    "an obstacle that moves": _lasting_obstacle,
}


def random_case(seed):
    """The problem with this seed, and the options to run it with."""
    random = np.random.default_rng([2, seed])
    family = list(FAMILIES)[seed % len(FAMILIES)]
    d, kappa = int(random.choice([1, 1, 2])), float(f"{10 ** random.uniform(-2, 0):.1e}")
    length, height, duration = units(random, 3)
    origin, sign = float(random.choice([0, 0, 2.5])) * duration, int(random.choice([1, 1, -1]))
    arguments, truth = FAMILIES[family](random, d, kappa)
    box = "Box({x: (0, L)})" if d == 1 else "Box({x: (0, L), y: (0, L)})"

    def text(until):
        return HEAD.format(length=length, height=height) + (
            f"T = {duration}\ns, D = (t - {origin}) / ({sign} * T), {kappa} * L**2 / T\n"
            f"span = ({origin}, {origin} + {sign * until} * T)\n"
            f"problem = Problem({box}, {arguments}, time={{t: span}})\n"
        )

    options = [
        [],
        [],
        ["--dt", duration / random.integers(7, 200)],
        ["--stepper", "implicit-euler"],
        ["--accuracy", height * (1e-3 if d == 1 else 1e-2)],
        ["--n", random.integers(40, 400 if d == 1 else 90), "--frames", 4],
    ][random.integers(6)]
    return Case(
        family,
        text(1),
        options,
        lambda points, t: height * truth([x / length for x in points], abs(t - origin) / duration),
        first_half=text(0.5) if random.random() < 0.15 and "--accuracy" not in options else None,
    )
