"""The error estimate against the true error, on seeded random problems with known solutions."""

import argparse
import collections
import warnings

import numpy as np

import codegen
from benchmarks.timing import header, row
from tests.random_sets.estimates import KINDS, SCHEMES, is_warned, random_solution


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=60_000)
    parser.add_argument("--count", type=int, default=840)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", codegen.CodegenWarning)
    groups = collections.defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.count):
        kind, s, error = random_solution(seed)
        cost = s.seconds["cross_check"] / s.seconds["solve"]
        is_alone = s.monotone and not s.samples  # no other cross-check shares that time
        entry = (s.error_estimate or np.nan) / error, is_warned(s), cost if is_alone else np.nan
        for group in (kind, s.scheme, "all"):
            groups[group].append(entry)
        if not entry[0] >= 1 / 3:
            print(f"  seed {seed}: {kind}, {s.scheme}, {s.u.shape}: {entry[0]:.2f} of the error")
    columns = (
        "problems",
        "count",
        "least",
        "median",
        "greatest",
        "from 0.5 to 5",
        "under 1/3 unwarned",
        "warned",
    )
    header("The estimate over the true error", *columns, "added time: median", "95th percentile")
    for group in (*KINDS, *sorted(set(SCHEMES)), "all"):
        ratios, warned, costs = np.array(groups[group]).T
        row(
            group,
            len(ratios),
            *(f"{value:.2f}" for value in np.nanpercentile(ratios, [0, 50, 100])),
            f"{np.mean((ratios >= 0.5) & (ratios <= 5)):.1%}",
            np.count_nonzero((ratios < 1 / 3) & (warned == 0)),
            int(warned.sum()),
            *(
                "-" if np.isnan(costs).all() else f"{np.nanpercentile(costs, q):.0%}"
                for q in (50, 95)
            ),
        )


if __name__ == "__main__":
    main()
