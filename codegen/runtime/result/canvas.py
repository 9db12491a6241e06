"""What all figures share."""

from os import PathLike

import matplotlib
from matplotlib.figure import Figure

from codegen.runtime.result.paths import PICTURE_ENDINGS, output_path
from codegen.toolchain.folders import replacing

# Titles hold Greek letters and the user's names, which `text.usetex` would hand to LaTeX.
without_tex = matplotlib.rc_context({"text.usetex": False})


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
