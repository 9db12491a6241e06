"""VTK's XML image data, for ParaView. Its first axis varies fastest, unlike NumPy's."""

import base64
import contextlib
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

from codegen.runtime.arrays import Array
from codegen.runtime.grid.partition import Box
from codegen.runtime.result.record import Record
from codegen.runtime.result.writing import fields_at, named_fields, opened
from codegen.toolchain.folders import replacing


def write_vti(solution: Record, path: Path, fields: Mapping[str, Array] | None = None) -> None:
    """The whole grid in one file."""
    pieces = {
        n: solution.lattice.pieces(v, -1) for n, v in (fields or named_fields(solution)).items()
    }
    with opened(solution, path) as file:
        _write_image(file, solution, _whole(solution), pieces)


def write_pvd(solution: Record, path: Path) -> None:
    """ParaView's list of times, with a `.vti` for each beside it. The list is written last."""
    times = [0.0] if solution.times is None else solution.times.tolist()
    entries = []
    for k, time in enumerate(times):
        target = path.with_name(f"{path.stem}_{k:04}.vti")
        # A frame that was kept is sound, even after a failure.
        write_vti(solution, target, None if solution.frames is None else fields_at(solution, k))
        entries.append(f'<DataSet timestep="{time!r}" file={quoteattr(target.name)}/>\n')
    with opened(solution, path) as file:
        file.write(
            f"{_opening('Collection')}>\n{''.join(entries)}{_closing('Collection')}".encode()
        )


def write_pvti(solution: Record, path: Path) -> None:
    """A `.vti` from each block, and their list. None takes its place until all are whole."""
    part, fields = solution.part, named_fields(solution)
    names = [f"{path.stem}_block{number:04}.vti" for number in range(part.blocks)]
    boxes = [  # neighbours share a layer of nodes, so that no cell is left out
        tuple(slice(s.start, min(s.stop + 1, n)) for s, n in zip(box, part.shape, strict=True))
        for box in map(part.box_of, range(part.blocks))
    ]
    pieces = {
        name: [solution.lattice.window(values, boxes[part.number])]
        for name, values in fields.items()
    }
    text = [f'{_opening("PImageData")} {_geometry(solution, _whole(solution))} GhostLevel="0">']
    text += [f'<PPointData Scalars="{next(iter(fields))}">']
    text += [f'<PDataArray type="Float64" Name={quoteattr(name)}/>' for name in fields]
    text += ["</PPointData>"]
    for name, box in zip(names, boxes, strict=True):
        text += [f'<Piece Extent="{_extent(box)}" Source={quoteattr(name)}/>']
    with opened(solution, path) as index:
        with (
            contextlib.ExitStack() as unfinished,
            solution.lattice.called_alike(None, "the file to write"),
        ):
            index.write("\n".join([*text, _closing("PImageData")]).encode())
            index.flush()
            if part.everyone.rank < part.blocks:
                scratch = unfinished.enter_context(replacing(path.with_name(names[part.number])))
                with scratch.open("wb") as file:
                    _write_image(file, solution, boxes[part.number], pieces)
        solution.lattice.allow_interrupt()


def _write_image(
    file: BinaryIO, solution: Record, box: Box, fields: Mapping[str, Iterable[Array]]
) -> None:
    file.write(
        f"{_opening('ImageData')} {_geometry(solution, box)}>\n"
        f'<Piece Extent="{_extent(box)}">\n<PointData Scalars="{next(iter(fields))}">\n'.encode()
    )
    for name, pieces in fields.items():
        file.write(f'<DataArray type="Float64" Name={quoteattr(name)} format="binary">'.encode())
        data = (8 * math.prod(side.stop - side.start for side in box)).to_bytes(8, "little")
        for piece in pieces:
            data += piece.astype("<f8").tobytes(order="F")
            whole = len(data) // 3 * 3  # base64 takes three bytes at a time
            file.write(base64.b64encode(data[:whole]))
            data = data[whole:]
        file.write(base64.b64encode(data) + b"</DataArray>\n")
    file.write(f"</PointData>\n</Piece>\n{_closing('ImageData')}".encode())


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<{kind}'
    )


def _closing(kind: str) -> str:
    return f"</{kind}>\n</VTKFile>\n"


def _whole(solution: Record) -> Box:
    return tuple(slice(0, n) for n in solution.shape)


def _extent(box: Box) -> str:
    return " ".join([*(f"{side.start} {side.stop - 1}" for side in box), "0 0", "0 0"][:3])


def _geometry(solution: Record, box: Box) -> str:
    origin = [*(float(axis[0]) for axis in solution.lattice.whole_axes), 0.0, 0.0][:3]
    spacings = [*solution.spacings, solution.h, solution.h][:3]
    return (
        f'WholeExtent="{_extent(box)}" Origin="{" ".join(map(repr, origin))}" '
        f'Spacing="{" ".join(map(repr, spacings))}"'
    )
