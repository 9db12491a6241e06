"""What all figures share."""

import io
from os import PathLike

import matplotlib
from matplotlib.figure import Figure

from codegen.runtime.result.paths import PICTURE_ENDINGS, output_path
from codegen.toolchain.folders import replacing

# Titles hold Greek letters and the user's names, which `text.usetex` would hand to LaTeX.
without_tex = matplotlib.rc_context({"text.usetex": False})


class Picture(Figure):
    """A figure that a notebook shows, although pyplot does not know of it."""

    @without_tex
    def _repr_png_(self) -> bytes:
        with io.BytesIO() as file:
            self.savefig(file, format="png")
            return file.getvalue()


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
