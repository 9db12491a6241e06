"""What the writers of solutions share. Every rank runs them, and the first has the file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from codegen.runtime.arrays import Array
from codegen.runtime.result.record import Record
from codegen.toolchain.folders import replacing


@contextmanager
def opened(solution: Record, path: Path) -> Iterator[BinaryIO]:
    """A file that appears once it is whole. Other ranks get no values, and write into the void."""
    if solution.part.everyone.rank:
        yield io.BytesIO()
        return
    with replacing(path) as scratch, scratch.open("wb") as file:
        yield file


def named_fields(solution: Record) -> dict[str, Array]:
    """For formats that carry no report, in which the name is what marks an unfinished solve."""
    fields = {"u" if solution.converged else "u_not_converged": solution.u, "f": solution.f}
    if solution.exact is not None:
        fields |= {"exact": solution.exact, "error": solution.u - solution.exact}
    if solution.contact is not None:
        fields["contact"] = solution.contact
    return fields | {f"policy_{name}": values for name, values in solution.policy.items()}


def fields_at(solution: Record, frame: int) -> dict[str, Array]:
    """Those that a run has at each of its times."""
    films = {"u": solution.frames, "contact": solution.contact_frames}
    films |= {f"policy_{name}": values for name, values in solution.policy_frames.items()}
    return {name: values[frame] for name, values in films.items() if values is not None}
