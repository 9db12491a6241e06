"""Random specs of several kinds, against answers from other methods."""

import contextlib
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import codegen
from tests.random_sets import control, events, fronts, quasilinear
from tests.random_sets.invariants import Violation, solve

KINDS = {
    "events": events.random_case,
    "no diffusion": fronts.random_case,
    "quasilinear": quasilinear.random_case,
    "control": control.random_case,
}


class Verdict(NamedTuple):
    """`ratio` is the estimate over the true error, or NaN if either is missing or is rounding."""

    family: str
    outcome: str
    ratio: float = np.nan
    seconds: float = 0.0
    note: str = ""


def true_error(case, solution):
    """The greatest over the frames' nodes, and over `at` in 300 random places."""
    mesh = np.meshgrid(*solution.axes, indexing="ij")
    nodes = np.flatnonzero(~np.isnan(solution.u))[:: 1 + solution.u.size // 6000 * 2]
    points = [axis.flat[nodes] for axis in mesh]
    frames = [(None, solution.u)]
    if solution.times is not None:
        frames = list(zip(solution.times, solution.frames, strict=True))[1:]
    errors = [frame.flat[nodes] - case.truth(points, t) for t, frame in frames]
    random = np.random.default_rng(0)
    places = [random.uniform(axis[0], axis[-1], 300) for axis in solution.axes]
    values = np.full(300, np.nan)
    for some in np.split(np.arange(300), 60):
        with contextlib.suppress(codegen.ProblemError):  # one of them is outside
            values[some] = solution.at(*(axis[some] for axis in places))
    errors.append(values - case.truth(places, frames[-1][0]))
    return np.nanmax(np.abs(np.concatenate(errors)))


def judge(kind, seed):
    """Run one seed through the command."""
    case, started = KINDS[kind](seed), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        try:
            options = case.options
            if case.first_half:
                solve(folder, case.first_half, *options)
                options = [
                    *options,
                    "--restart",
                    (Path(folder) / "u.npz").rename(f"{folder}/0.npz"),
                ]
            solution = solve(folder, case.text, *options)
        except Violation as refusal:
            return Verdict(case.family, "unconverged", note=refusal.args[1])
    seconds, error = time.perf_counter() - started, true_error(case, solution)
    # The other methods are good to about a millionth.
    doubt, estimate = 2e-6 * np.nanmax(np.abs(solution.extremes())), solution.error_estimate
    note = f"error {error:.2g}, estimate {estimate or 0:.2g}, {case.options}, {solution.warnings}"
    outcome = "covered"
    if estimate is None or not error <= 3 * estimate + doubt:
        outcome = "short, but warned" if solution.warnings else "silently short"
    ratio = estimate / error if estimate and error > 5 * doubt else np.nan
    return Verdict(case.family, outcome, ratio, seconds, note)
