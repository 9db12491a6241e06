"""Solutions on disk. docs/files.md describes the formats."""

import base64
import csv
import dataclasses
import json
import math
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar
from xml.sax.saxutils import quoteattr

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.result.paths import SOLUTION_ENDINGS, output_path
from codegen.runtime.result.record import Record
from codegen.runtime.solvers.log import Step
from codegen.toolchain.folders import replacing

FORMAT = 1
_OPTIONAL = ("exact", "contact", "times", "frames")
R = TypeVar("R", bound=Record)


def save(solution: Record, path: str | PathLike[str]) -> None:
    """Write the file that the path's ending names."""
    target = output_path(path, SOLUTION_ENDINGS)
    if target.suffix.lower() == ".pvd":
        _write_pvd(solution, target)
        return
    write = {".npz": _write_npz, ".vti": _write_vti, ".csv": _write_csv}[target.suffix.lower()]
    with replacing(target) as scratch:
        write(solution, scratch)


def load(kind: type[R], path: str | PathLike[str]) -> R:
    """Read a `.npz`."""
    try:
        with (
            open(Path(path).expanduser(), "rb") as file,
            np.load(file, allow_pickle=False) as saved,
        ):
            meta = json.loads(str(saved["meta"]))
            is_newer = meta["format"] > FORMAT
            solution = None if is_newer else kind(**_read_npz(saved, meta))
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ProblemError(
            f"{path} is damaged, or is not a solution saved as .npz. Only that format loads."
        ) from None
    if solution is None:
        raise ProblemError(
            f"{path} has format {meta['format']}, and this version reads up to {FORMAT}. "
            "Upgrade isaacs-codegen."
        )
    return solution


def _read_npz(saved: Any, meta: dict[str, Any]) -> dict[str, Any]:
    fields = {f.name: meta[f.name] for f in dataclasses.fields(Record) if f.name in meta}
    u = saved["u"]
    fields |= {
        "u": u,
        "f": saved["f"],
        **{name: saved.get(name) for name in _OPTIONAL},
        "axes": tuple(saved[f"axis{axis}"] for axis in range(u.ndim)),
        "policy": {name: saved[f"policy{k}"] for k, name in enumerate(meta["policy"])},
        "history": [Step(h, stage, n, _or_nan(r)) for h, stage, n, r in meta["history"]],
        "residual": _or_nan(meta["residual"]),
    }
    return fields


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _write_npz(solution: Record, path: Path) -> None:
    history = solution.history_summary()
    meta = {
        "format": FORMAT,
        **solution.summary(),
        "policy": list(solution.policy),
        "history": history,
        "outline": solution.outline,
    }
    arrays: dict[str, Any] = {"u": solution.u, "f": solution.f, "meta": json.dumps(meta)}
    arrays |= {f"axis{k}": axis for k, axis in enumerate(solution.axes)}
    arrays |= {f"policy{k}": values for k, values in enumerate(solution.policy.values())}
    optional = {name: getattr(solution, name) for name in _OPTIONAL}
    arrays |= {name: values for name, values in optional.items() if values is not None}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def _fields(solution: Record) -> dict[str, Array]:
    # These formats carry no report, so the name is what marks an unfinished solve.
    fields = {"u" if solution.converged else "u_not_converged": solution.u, "f": solution.f}
    if solution.exact is not None:
        fields |= {"exact": solution.exact, "error": solution.u - solution.exact}
    if solution.contact is not None:
        fields["contact"] = solution.contact
    return fields | {f"policy_{name}": values for name, values in solution.policy.items()}


def _write_csv(solution: Record, path: Path) -> None:
    fields = _fields(solution)
    inside = np.nonzero(~np.isnan(solution.u))
    columns = [axis[index] for axis, index in zip(solution.axes, inside, strict=True)]
    table = np.column_stack([*columns, *(values[inside] for values in fields.values())])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(
            [f"coordinate_{n}" if n in fields else n for n in solution.coordinates] + [*fields]
        )
        writer.writerows(row.tolist() for row in table)


def _write_pvd(solution: Record, path: Path) -> None:
    """ParaView's list of times, with a `.vti` for each beside it. The list is written last."""
    times = [0.0] if solution.times is None else solution.times.tolist()
    frames = [solution.u] if solution.frames is None else solution.frames
    entries = []
    for k, (time, frame) in enumerate(zip(times, frames, strict=True)):
        target = path.with_name(f"{path.stem}_{k:04}.vti")
        with replacing(target) as scratch:  # a frame that was kept is sound, even after a failure
            _write_vti(solution, scratch, None if solution.frames is None else {"u": frame})
        entries.append(f'<DataSet timestep="{time!r}" file={quoteattr(target.name)}/>\n')
    with replacing(path) as scratch:
        opening = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
        scratch.write_text("".join([opening, *entries, "</Collection>\n</VTKFile>\n"]), "utf-8")


def _write_vti(solution: Record, path: Path, fields: dict[str, Array] | None = None) -> None:
    """VTK's XML image data. Its first axis varies fastest, unlike NumPy's."""
    missing = 3 - solution.u.ndim
    extent = " ".join(f"0 {n - 1}" for n in (*solution.u.shape, *[1] * missing))
    origin = " ".join(
        repr(float(x)) for x in (*(axis[0] for axis in solution.axes), *[0] * missing)
    )
    fields = fields or _fields(solution)
    spacings = " ".join(map(repr, [*solution.spacings, *[solution.h] * missing]))
    with path.open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n'
            f'<ImageData WholeExtent="{extent}" Origin="{origin}" '
            f'Spacing="{spacings}">\n'
            f'<Piece Extent="{extent}">\n<PointData Scalars="{next(iter(fields))}">\n'
        )
        for name, values in fields.items():
            data = values.astype("<f8").tobytes(order="F")
            encoded = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
            opening = f'<DataArray type="Float64" Name={quoteattr(name)} format="binary">'
            file.write(f"{opening}{encoded}</DataArray>\n")
        file.write("</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")
