"""Draw the pictures of the gallery again, with the commands that it shows."""

import contextlib
import re
import shlex
import tempfile
from pathlib import Path

from codegen.cli.main import main as command

ROOT = Path(__file__).parents[1]


def main():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as modules, contextlib.chdir(ROOT / "docs" / "images"):
        for spec, options in re.findall(r"python -m codegen (examples/\w+\.py) (.*\.png)", gallery):
            assert command([str(ROOT / spec), *shlex.split(options), "--out", modules]) == 0


if __name__ == "__main__":
    main()
