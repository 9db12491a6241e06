"""Solutions on disk. docs/files.md describes the formats."""

import csv
import io
import os
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from codegen.runtime.result.npz import write_npz
from codegen.runtime.result.paths import SOLUTION_ENDINGS, agreed_path
from codegen.runtime.result.record import Record
from codegen.runtime.result.vtk import write_pvd, write_pvti, write_vti
from codegen.runtime.result.writing import named_fields, opened


def save(solution: Record, path: str | PathLike[str]) -> None:
    """Write the file that the path's ending names."""
    writers: dict[str, Callable[[Record, Path], None]] = {
        ".npz": write_npz,
        ".csv": _write_csv,
        ".vti": write_vti,
        ".pvti": write_pvti,
        ".pvd": write_pvd,
    }
    with solution.lattice.called_alike(os.fspath(path), "the file to write"):
        target = agreed_path(path, SOLUTION_ENDINGS, solution.part.everyone)
        writers[target.suffix.lower()](solution, target)


def _write_csv(solution: Record, path: Path) -> None:
    fields, (first, *others) = named_fields(solution), solution.lattice.whole_axes
    with opened(solution, path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(
            [f"coordinate_{n}" if n in fields else n for n in solution.coordinates] + [*fields]
        )
        for pieces in zip(*map(solution.lattice.pieces, fields.values()), strict=True):
            inside = np.nonzero(~np.isnan(pieces[0]))
            columns = [axis[index] for axis, index in zip([first, *others], inside, strict=True)]
            table = np.column_stack([*columns, *(values[inside] for values in pieces)])
            writer.writerows(row.tolist() for row in table)
            first = first[len(pieces[0]) :]
