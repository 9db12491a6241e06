"""Interleaved timing, and Markdown tables."""

import statistics
import time
from typing import NamedTuple


class Timing(NamedTuple):
    median: float
    spread: float  # half the interquartile range, over the median

    def show(self, value, digits=".3g"):
        return f"{value:{digits}} ±{self.spread:.0%}"

    def __str__(self):
        value, unit = (self.median, "s") if self.median >= 1 else (1e3 * self.median, "ms")
        return f"{value:.3g} {unit} ±{self.spread:.0%}"


def interleave(contenders, rounds):
    """Time each function once a round, so that a change in the machine's mood hits all alike."""
    seconds = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            time.sleep(0.05)  # lets the last contender's threads go to sleep
            started = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - started)
    return {name: summarise(times) for name, times in seconds.items()}


def summarise(times):
    lower, median, upper = statistics.quantiles(times * (1 + (len(times) < 2)), method="inclusive")
    return Timing(median, (upper - lower) / 2 / median)


def header(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
