"""Random specs with events, no diffusion or a quasilinear F, against answers from other methods."""

import argparse
import collections
import signal
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.timing import header, row
from tests.random_sets.judged import KINDS, Verdict, judge

MOST_SECONDS = 60  # with its builds. A costlier seed has failed.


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
