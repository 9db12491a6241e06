"""Cython, in processes that are started ahead of need and used again.

Starting it takes longer than translating a kernel, and can go on while SymPy works.
"""

import atexit
import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

_WORKER = """
import gc, json, select, sys
gc.set_threshold(1_000_000)
from Cython.Compiler import Main, ParseTreeTransforms
while select.select([sys.stdin], [], [], 30)[0] and (line := sys.stdin.readline()):
    print(Main.compile(json.loads(line), language_level=3).num_errors, flush=True)
"""  # which leaves after half a minute with no work, or when this process does

_idle: list[subprocess.Popen[str]] = []
os.register_at_fork(after_in_child=_idle.clear)


def prepare() -> None:
    """Have a process ready."""
    with contextlib.suppress(OSError):
        _idle.append(_taken())


def translate(source: Path) -> bool:
    """Write the C file beside it. Returns whether that was done; a plain run can say why not."""
    try:
        worker = _taken()
        assert worker.stdin and worker.stdout
        print(json.dumps(str(source.absolute())), file=worker.stdin, flush=True)
        is_done = worker.stdout.readline() == "0\n"
    except OSError:
        return False
    (_idle.append if is_done else _dismiss)(worker)
    return is_done


def _taken() -> subprocess.Popen[str]:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).poll() is not None:
            _dismiss(worker)
        return worker
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _WORKER]
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True, cwd="/"
    )


def _dismiss(worker: subprocess.Popen[str]) -> None:
    with contextlib.suppress(OSError), worker:
        worker.kill()


@atexit.register
def _dismiss_all() -> None:
    while _idle:
        _dismiss(_idle.pop())
