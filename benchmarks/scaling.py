"""Time and memory against the size of the grid, and the command's start-up."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.cases import isaacs
from benchmarks.timing import header, interleave, row, summarise

EXAMPLES = Path(__file__).parents[1] / "examples"
SIZES = {2: (2, (256, 512, 1024, 2048)), 3: (1.5, (64, 128, 256))}

# In a process of its own, since a peak cannot be taken back. VmHWM is in kB.
PEAK = """
import warnings
warnings.simplefilter("ignore")
def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
{setup}
module.solve(n=8)
before = peak()
module.solve(n={n})
print([1024 * (peak() - before), 1024 * peak()])
"""


def peak_bytes(setup, n):
    """What a solve of the `module` from `setup` adds to the process's peak, and that peak."""
    return json.loads(
        subprocess.check_output([sys.executable, "-c", PEAK.format(setup=setup, n=n)])
    )


def sizes():
    columns = (
        "grid",
        "Newton steps",
        "cycles",
        "time",
        "ns an unknown",
        "bytes an unknown",
        "process peak",
    )
    header("Time and memory against size, on the cap", *columns)
    for dimension, (theta, cells) in SIZES.items():
        module = isaacs(dimension, theta)
        timings = interleave(
            {n: lambda n=n, module=module: module.solve(n=n, cross_check=False) for n in cells}, 5
        )
        for n, timing in timings.items():
            solution = module.solve(n=n, cross_check=False)
            added, peak = peak_bytes(
                f"from benchmarks.cases import isaacs\nmodule = isaacs({dimension}, {theta})", n
            )
            row(
                f"{n + 1}{'²³'[dimension - 2]}",
                solution.iterations,
                solution.cycles,
                timing,
                f"{1e9 * timing.median / solution.unknowns:.0f}",
                f"{added / solution.unknowns:.0f}",
                f"{peak / 1e6:.0f} MB",
            )


def start_up():
    seconds = {"cold": [], "warm": []}
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "codegen", EXAMPLES / "isaacs_2d.py", "--out", folder]
            for times in seconds.values():
                started = time.perf_counter()
                subprocess.check_output(
                    command, env=os.environ | {"CODEGEN_CACHE": f"{folder}/cache"}
                )
                times.append(time.perf_counter() - started)
    header("The command on examples/isaacs_2d.py", "cold: no module and an empty cache", "warm")
    row(*map(summarise, seconds.values()))


def first_builds():
    header(
        "The first build of a problem with time", "example", "its own kernel", "and the shared code"
    )
    for name in ("american_put", "heston", "pursuit", "curvature_flow"):
        seconds = {"cold": [], "own": []}
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                for number, times in enumerate(seconds.values()):
                    spec, out = EXAMPLES / f"{name}.py", f"{folder}/{number}"
                    command = [sys.executable, "-m", "codegen", spec, "--out", out, "--json"]
                    environment = os.environ | {"CODEGEN_CACHE": f"{folder}/cache"}
                    done = subprocess.run(
                        [*command, "--no-cross-check"], env=environment, capture_output=True
                    )
                    times.append(json.loads(done.stdout)["seconds"]["build"])
                    for entry in Path(folder).glob("cache/*/*"):
                        if not entry.name.startswith("native"):
                            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        row(f"`{name}.py`", summarise(seconds["own"]), summarise(seconds["cold"]))


def main():
    sizes()
    start_up()
    first_builds()


if __name__ == "__main__":
    main()
