"""What all figures share."""

import functools
from collections.abc import Callable
from os import PathLike
from typing import ParamSpec

import matplotlib
from matplotlib.figure import Figure

from codegen.runtime.result.paths import PICTURE_ENDINGS, output_path
from codegen.toolchain.folders import replacing

P = ParamSpec("P")


def without_tex(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Titles hold Greek letters and the user's names, which `text.usetex` would hand to LaTeX."""

    @functools.wraps(draw)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> Figure:
        with matplotlib.rc_context({"text.usetex": False}):
            return draw(*arguments, **keywords)

    return wrapped


def literal(name: str) -> str:
    """A user's name, safe from being read as Matplotlib's mathematics."""
    return " ".join(name.replace("$", r"\$").split())


def finish(figure: Figure, path: str | PathLike[str] | None) -> Figure:
    """Save the figure if there is a path."""
    if path is not None:
        target = output_path(path, PICTURE_ENDINGS)
        with replacing(target) as scratch:
            figure.savefig(scratch, format=target.suffix[1:].lower(), dpi=120)
    return figure
