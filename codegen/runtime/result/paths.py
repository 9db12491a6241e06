"""Refusing a bad output path before any work is done."""

import os
import tempfile
from collections.abc import Collection
from pathlib import Path

from codegen.errors import ProblemError
from codegen.runtime.ranks import Ranks

SOLUTION_ENDINGS = (".npz", ".vti", ".pvti", ".csv", ".pvd")
TABLE_ENDINGS = (".csv", ".md", ".tex")
REPORT_ENDINGS = (".tex",)
PICTURE_ENDINGS = (".png", ".pdf", ".svg")
FILM_ENDINGS = (*PICTURE_ENDINGS, ".gif")  # for a solution with time


def output_path(path: str | os.PathLike[str], endings: Collection[str]) -> Path:
    """The path, with links followed, if a file of one of these kinds can be written there."""
    named = Path(path).expanduser()
    target = Path(os.path.realpath(named))
    if named.suffix.lower() not in endings:
        raise ProblemError(f"Cannot write {path}: here the name must end in {', '.join(endings)}.")
    try:
        if target.is_dir():
            raise ProblemError(f"Cannot write {path}: it is a folder. Choose another name.")
        if not target.parent.is_dir():
            raise ProblemError(
                f"Cannot write {path}: there is no folder {named.parent}. Create it."
            )
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ProblemError(
            f"Cannot write {path}: {error.strerror}. Choose another place."
        ) from None
    return target if target.suffix == named.suffix else named


def agreed_path(path: str | os.PathLike[str], endings: Collection[str], ranks: Ranks) -> Path:
    """The same as the first rank sees it. Only a `.pvti` needs a folder that all can write in."""
    with ranks.together():
        ranks.require_alike(os.fspath(path), "the file to write")
        is_writer = not ranks.rank or Path(path).suffix.lower() == ".pvti"
        return ranks.gather(output_path(path, endings) if is_writer else None)[0]
