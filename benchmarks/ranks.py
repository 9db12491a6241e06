"""One grid on several ranks of one thread each, and a model of a cluster from what they send."""

import json
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from sympy import diag

import codegen
from benchmarks.cases import isaacs
from benchmarks.timing import header, row, summarise
from codegen.runtime.ranks import Ranks
from tests.support import x, y, z

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
# Assumed of the cluster: seconds a message and a reduction, Python's share included, and bytes a
# second for each rank, which is 100 Gbit/s among 64.
MESSAGE, REDUCTION, BANDWIDTH = 25e-6, 150e-6, 2e8


def peak_bytes():
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if "VmHWM" in line)


def layered():
    cube = codegen.Box(dict.fromkeys((x, y, z), (-1, 1)))
    return codegen.build(codegen.Problem(cube, codegen.Linear(diag(1000, 1, 1)), f=1, g=0))


def on_each_rank(case, n, folder):
    """The job itself. With a folder, it also estimates the error and saves."""
    from mpi4py import MPI

    warnings.simplefilter("ignore", codegen.CodegenWarning)
    comm = MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None
    ranks = Ranks.of(comm)
    module = ranks.leaders_first(layered if case == "layered" else lambda: isaacs(3, 1.5))
    module.solve(n=16, comm=comm)
    ranks.sent.clear()
    idle, started = peak_bytes(), time.perf_counter()
    more = {"save": f"{folder}/u.npz"} if folder else {"cross_check": False}
    solution = module.solve(n=int(n), comm=comm, threads=1, **more)
    own = {"seconds": time.perf_counter() - started, "peak": peak_bytes(), "idle": idle}
    own |= {**ranks.sent, "cycles": solution.cycles, "blocks": solution.part.counts[:2]}
    everyone = ranks.gather(own)
    if not ranks.rank:
        print(json.dumps({key: max(found[key] for found in everyone) for key in own}))


def job(ranks, case="cap", n=256, folder=""):
    """The greatest of each figure over the ranks."""
    command = [MPIEXEC, "-n", ranks, sys.executable, "-m", "benchmarks.ranks", case, n, folder]
    return json.loads(subprocess.check_output(list(map(str, command))))


def speed():
    rounds = [[job(ranks)["seconds"] for ranks in (1, 2)] for _ in range(7)]
    header("The cap at 257³, one thread a rank", "one process", "two ranks", "speed-up")
    one, two = map(summarise, zip(*rounds, strict=True))
    row(one, two, f"{statistics.median(a / b for a, b in rounds):.2f}")
    return two.median


def memory_and_cycles():
    columns = "blocks", "a rank's peak", "over one process's", "cycles", "cycles, layered"
    header("Memory and cycles at 257³", "ranks", *columns)
    runs = {}
    for ranks in (1, 2, 3, 4, 8):
        with tempfile.TemporaryDirectory() as folder:
            runs[ranks] = run = job(ranks, folder=folder)
        peak, blocks = run["peak"], " × ".join(map(str, run["blocks"]))
        cycles = run["cycles"], job(ranks, "layered")["cycles"]
        row(ranks, blocks, f"{peak / 1e6:.0f} MB", f"{peak / runs[1]['peak']:.2f}", *cycles)
    return runs[4]


def model(seconds_on_two, on_four):
    """The middle one of 3 × 3 blocks has eight neighbours, as most of 32 × 16 have."""
    sent = job(9)
    # Each grid has V-cycles from it down, and grids from 33³ up are shared: 4 here, 7 there.
    more_rounds = math.comb(7 + 1, 2) / math.comb(4 + 1, 2)
    small, large = (86, 86, 257), (65, 129, 2049)
    more_surface = (sum(large[:2]) * large[2]) / (sum(small[:2]) * small[2])
    messages, reductions = (sent[key] * more_rounds for key in ("messages", "reductions"))
    size = sent["bytes"] * more_surface

    def padded(a, b, c):
        return (a + 4) * (b + 4) * c

    arithmetic = seconds_on_two * padded(*large) / padded(129, 257 - 4, 257)
    talk = messages * MESSAGE + reductions * REDUCTION + size / BANDWIDTH
    share = padded(*large) / padded(129, 129, 257)
    memory = on_four["idle"] + (on_four["peak"] - on_four["idle"]) * share
    columns = "block", "messages", "sent", "reductions", "arithmetic", "communication", "memory"
    header("For each rank", "run", *columns)
    counts = sent["messages"], f"{sent['bytes'] / 1e6:.0f} MB", sent["reductions"]
    row("257³ on 9, measured", " × ".join(map(str, small)), *counts, "", "", "")
    counts = f"{messages:.0f}", f"{size / 1e6:.0f} MB", f"{reductions:.0f}"
    costs = f"{arithmetic:.0f} s", f"{talk:.0f} s", f"{memory / 1e9:.1f} GB"
    row("2049³ on 512, a model", " × ".join(map(str, large)), *counts, *costs)


def main():
    model(speed(), memory_and_cycles())


if __name__ == "__main__":
    on_each_rank(*sys.argv[1:]) if sys.argv[1:] else main()
