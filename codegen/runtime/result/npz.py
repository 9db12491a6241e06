"""The one format that is read back. docs/files.md describes it."""

import dataclasses
import errno
import json
import math
import struct
import zipfile
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.lib import format as npy

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.grid.partition import Box, Partition
from codegen.runtime.ranks import Ranks
from codegen.runtime.result.record import BY_NAME, GROUPS, ON_THE_GRID, Record
from codegen.runtime.result.writing import opened
from codegen.runtime.solvers.log import Step

FORMAT = 1
R = TypeVar("R", bound=Record)


def write_npz(solution: Record, path: Path) -> None:
    """As `numpy.savez` would, but a piece at a time."""
    meta = {
        "format": FORMAT,
        **solution.summary(),
        **{group: list(getattr(solution, group)) for group in BY_NAME},
        "history": solution.history_summary(),
        "outline": solution.outline,
    }
    small: dict[str, Any] = {"meta": json.dumps(meta), "times": solution.times}
    small |= {f"axis{k}": axis for k, axis in enumerate(solution.lattice.whole_axes)}
    large = {name: getattr(solution, name) for name in ON_THE_GRID}
    for group in GROUPS:
        large |= {f"{group}{k}": v for k, v in enumerate(getattr(solution, group).values())}
    with opened(solution, path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, values in (large | small).items():
            if values is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    if name in small:
                        npy.write_array(member, np.asarray(values))
                    else:
                        _write_pieces(member, solution.lattice, values)


def read_npz(kind: type[R], path: str | PathLike[str], ranks: Ranks) -> R:
    """Each rank reads its block."""
    with ranks.together():
        return _read(kind, path, ranks)


def _read(kind: type[R], path: str | PathLike[str], ranks: Ranks) -> R:
    try:
        with (
            open(Path(path).expanduser(), "rb") as file,
            np.load(file, allow_pickle=False) as saved,
        ):
            _verify(saved.zip, ranks)
            meta = json.loads(str(saved["meta"]))
            is_newer = meta["format"] > FORMAT
            solution = None if is_newer else kind(**_fields(file, saved, meta, ranks))
    except MemoryError:
        raise
    except Exception as error:  # a damaged header can make its parser raise anything
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise ProblemError(f"Cannot read {path}: {error.strerror}.") from None
        raise ProblemError(
            f"{path} is damaged, or is not a solution saved as .npz. Only that format loads."
        ) from None
    if solution is None:
        raise ProblemError(
            f"{path} has format {meta['format']}, and this version reads up to {FORMAT}. "
            "Upgrade isaacs-codegen."
        )
    return solution


def _write_pieces(member: Any, grid: Lattice, values: Array) -> None:
    times = values.shape[: values.ndim - len(shape := grid.part.shape)]
    header = {"descr": values.dtype.str, "fortran_order": False, "shape": (*times, *shape)}
    npy.write_array_header_1_0(member, header)
    frames: Iterable[Array] = values if times else [values]
    for frame in frames:
        for piece in grid.pieces(frame):
            member.write(piece.tobytes())


def _verify(archive: zipfile.ZipFile, ranks: Ranks) -> None:
    """A member's checksum is tested only once it is read to its end. The ranks share that work."""
    for entry in archive.infolist()[ranks.rank :: ranks.size]:
        if entry.comment:  # a wrong length there would swallow the entries that follow
            raise ValueError(entry.filename)
        with archive.open(entry) as member:
            while member.read(2**20):
                pass


def _fields(file: BinaryIO, saved: Any, meta: dict[str, Any], ranks: Ranks) -> dict[str, Any]:
    axes = tuple(saved[f"axis{axis}"] for axis in range(len(meta["coordinates"])))
    part = Partition.of(tuple(axis.size for axis in axes), ranks)

    def read(name: str) -> Array:
        return _block_of(file, saved, name, part.block) if part.is_shared else saved[name]

    def named(group: str, names: Iterable[str]) -> dict[str, Array]:
        """An older file may lack a group's frames."""
        is_there = group in BY_NAME or f"{group}0" in saved
        return {name: read(f"{group}{k}") for k, name in enumerate(names) if is_there}

    return {f.name: meta[f.name] for f in dataclasses.fields(Record) if f.name in meta} | {
        **{name: read(name) for name in ON_THE_GRID if name in saved},
        "times": saved.get("times"),
        "axes": tuple(axis[side] for axis, side in zip(axes, part.block, strict=True)),
        "whole": Lattice(axes, part) if ranks.size > 1 else None,
        **{group: named(group, meta.get(group, ())) for group in BY_NAME},
        **{f"{g}_frames": named(f"{g}_frames", meta.get(g, ())) for g in BY_NAME},
        "history": [Step(h, stage, n, _or_nan(r)) for h, stage, n, r in meta["history"]],
        "residual": _or_nan(meta["residual"]),
    }


def _block_of(file: BinaryIO, saved: Any, name: str, block: Box) -> Array:
    """An array that is stored as it is can be mapped, and then only the block is read."""
    entry = saved.zip.getinfo(f"{name}.npy")
    if entry.compress_type != zipfile.ZIP_STORED:
        return saved[name][..., *block].copy()
    file.seek(entry.header_offset + 26)  # to the lengths of its name and of its extra field
    file.seek(sum(struct.unpack("<2H", file.read(4))), 1)
    npy.read_magic(file)
    shape, is_fortran, dtype = npy.read_array_header_1_0(file)
    if dtype.hasobject:
        raise ValueError(name)
    whole: Any = np.memmap(file, dtype, "r", file.tell(), shape, "F" if is_fortran else "C")
    return np.array(whole[..., *block])


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
