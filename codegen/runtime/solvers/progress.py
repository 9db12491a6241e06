"""A status line for work that takes over a second, on a terminal; and for a job's log."""

import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from codegen.runtime.ranks import ALONE, Ranks
from codegen.runtime.solvers.log import Progress, Step

_DELAY = 1.0  # seconds: a quick solve shows nothing
_REFRESH = 0.2  # seconds: as fast as one reads
_BETWEEN_LINES = 10.0  # seconds, where each line stays in a log


@contextmanager
def terminal_progress(label: str, ranks: Ranks = ALONE) -> Iterator[Progress | None]:
    """Yield a function that shows a solver's latest step, or None in a pipe.

    `mpiexec` always puts a pipe between, so there the first rank prints a line now and then.
    """
    is_terminal = bool(sys.stderr and sys.stderr.isatty())
    if ranks.rank or not (is_terminal or ranks.size > 1):
        yield None
        return
    finished = threading.Event()
    text = label

    def show(step: Step) -> None:
        nonlocal text
        text = (
            f"{label}: h = {step.h:.3g}, {step.stage} {step.iteration}, residual "
            f"{step.residual:.2e}"
        )

    def draw() -> None:  # on a thread, so that the clock runs during a compiler or a kernel
        if finished.wait(_DELAY):
            return
        from tqdm import tqdm

        # Some terminals give their size as 0 × 0, in which tqdm would draw nothing.
        size = shutil.get_terminal_size()
        style = {"bar_format": "{desc} [{elapsed}]", "ncols": size.columns - 1, "nrows": size.lines}
        with tqdm(desc=text, leave=False, file=sys.stderr, **style) as line:
            while not finished.wait(_REFRESH):
                line.set_description_str(text)

    def log() -> None:
        while not finished.wait(_BETWEEN_LINES):
            print(text, file=sys.stderr, flush=True)

    painter = threading.Thread(target=draw if is_terminal else log, daemon=True)
    painter.start()
    try:
        yield show
    finally:
        finished.set()
        painter.join()
