"""Random specs with events in time or with no diffusion, against answers from other methods."""

import argparse
import collections
import contextlib
import signal
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import codegen
from benchmarks import random_events, random_fronts
from benchmarks.invariants import Violation, solve
from benchmarks.timing import header, row

KINDS = {"events": random_events.random_case, "no diffusion": random_fronts.random_case}
MOST_SECONDS = 60  # with its builds. A costlier seed has failed.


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


def _guarded(kind, seed):
    def give_up(*_):
        raise SystemExit

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(MOST_SECONDS)
    try:
        return judge(kind, seed)
    except SystemExit:
        return Verdict(KINDS[kind](seed).family, "too costly", seconds=MOST_SECONDS)
    except Exception as error:
        return Verdict(KINDS[kind](seed).family, "a traceback", note=repr(error))
    finally:
        signal.alarm(0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=70_000)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--step", type=int, default=1)
    parser.add_argument("--kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count, arguments.step)
    groups = collections.defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for kind in arguments.kinds:
            verdicts = pool.map(_guarded, [kind] * len(seeds), seeds)
            for seed, verdict in zip(seeds, verdicts, strict=True):
                groups[verdict.family].append(verdict)
                groups[f"**{kind}**"].append(verdict)
                if verdict.outcome != "covered" or arguments.verbose:
                    print(f"  {kind}, seed {seed}:", *verdict, flush=True)
    columns = "count", "converged", "over 3 estimates: silent", "warned", "least", "median"
    header("The estimate over the true error", "problems", *columns, "from 0.5 to 5", "slowest")
    for group, verdicts in sorted(groups.items(), key=lambda item: item[0].startswith("*")):
        outcomes = collections.Counter(verdict.outcome for verdict in verdicts)
        ratios = np.array([v.ratio for v in verdicts if v.ratio == v.ratio] or [np.nan])
        short = outcomes["silently short"], outcomes["short, but warned"]
        row(
            group,
            len(verdicts),
            outcomes["covered"] + sum(short),
            *short,
            *(f"{value:.2f}" for value in np.percentile(ratios, [0, 50])),
            f"{np.mean((ratios >= 0.5) & (ratios <= 5)):.0%}",
            f"{max(verdict.seconds for verdict in verdicts):.0f} s",
        )


if __name__ == "__main__":
    main()
