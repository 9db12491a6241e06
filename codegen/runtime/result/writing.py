"""What the writers of solutions share. Every rank runs them, and the first has the file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from codegen.runtime.arrays import Array
from codegen.runtime.result.record import BY_NAME, Record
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
    return fields | _by_name(solution, "")


def fields_at(solution: Record, frame: int) -> dict[str, Array]:
    """Those that a run has at each of its times."""
    films = {"u": solution.frames, "contact": solution.contact_frames}
    films |= _by_name(solution, "_frames")
    return {name: values[frame] for name, values in films.items() if values is not None}


def _by_name(solution: Record, ending: str) -> dict[str, Array]:
    groups = ((group, getattr(solution, group + ending)) for group in BY_NAME)
    return {f"{group}_{name}": v for group, arrays in groups for name, v in arrays.items()}
