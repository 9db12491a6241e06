"""Random specs through the command, held to what must be true whatever the answer is."""

import argparse
import collections
import tempfile

from tests.random_sets.invariants import Violation, check


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--step", type=int, default=1)
    arguments = parser.parse_args()
    tally = collections.Counter()
    for seed in range(arguments.first, arguments.first + arguments.count, arguments.step):
        with tempfile.TemporaryDirectory() as folder:
            try:
                tally[check(seed, folder)] += 1
            except Violation as violation:
                tally[f"failed {violation.args[0]}"] += 1
                print(f"seed {seed}:", *violation.args, flush=True)
        if seed % 50 == 49:
            print(seed + 1, dict(tally), flush=True)
    print(dict(tally))


if __name__ == "__main__":
    main()
