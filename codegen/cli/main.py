"""Streams, errors and the exit status."""

import contextlib
import io
import json
import os
import signal
import sys
from collections.abc import Iterator, Sequence

from codegen.cli.arguments import parser
from codegen.errors import BuildError, ProblemError
from codegen.runtime.ranks import ALONE, Ranks

_RANK_VARIABLES = "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"


def main(argv: Sequence[str]) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    wants_json = "--json" in argv
    try:
        ranks = _join_the_job() if "--mpi" in argv else ALONE
        with ranks.together(may_swap=True):
            arguments = parser().parse_args(argv)
            from codegen.cli.commands import execute

            with _stdout_to_stderr() if wants_json else contextlib.nullcontext():
                status, summary, text = execute(arguments, ranks)
    except (ProblemError, BuildError, OSError, MemoryError) as error:
        status = 2 if isinstance(error, ProblemError) else 1
        message = (
            f"Out of memory: choose a larger h. {error}"
            if isinstance(error, MemoryError)
            else str(error)
        )
        print(f"error: {message}", file=sys.stderr)
        summary, text = {"converged": False, "status": status, "failure": message}, ""
    if output := json.dumps(summary, allow_nan=False) if wants_json else text:
        try:
            print(output, flush=True)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status


def _join_the_job() -> Ranks:
    """Only the first rank speaks, and Ctrl-C waits until all can answer it together."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    rank = int(next(filter(None, map(os.environ.get, _RANK_VARIABLES)), 0))  # if MPI does not load
    try:
        rank = (ranks := Ranks.of_the_job()).rank
        return ranks
    finally:
        if rank:
            sys.stdout = sys.stderr = io.StringIO()


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Divert what the spec prints, and what its subprocesses and C code do."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
