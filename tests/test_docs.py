"""The manual's code runs, and says what the product says."""

import re
import shlex

import pytest

from codegen.cli.arguments import parser
from tests.support import ROOT, call, run_python

BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


def steady(output):
    """The lines that do not depend on the machine's speed or rounding."""
    return [line for line in output.splitlines() if not re.match(r"  (time|solver|bound|u) ", line)]


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if BLOCK.search(text)])
def test_code_runs(page, tmp_path):
    for language, code in BLOCK.findall(TEXTS[page]):
        if named := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            run_python(tmp_path, code)
        for command, shown in re.findall(
            r"^\$ python -m codegen (.*)\n((?:[^$].*\n)*)", code, re.MULTILINE
        ):
            done = call(tmp_path, *shlex.split(command))
            assert done.status == 0, done.err
            assert not shown or steady(done.out) == steady(shown)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_option_is_in_the_reference():
    options = set(re.findall(r"--[\w-]+", parser().format_usage())) - {"--version"}
    assert options == set(re.findall(r"`(--[\w-]+)", TEXTS["command.md"]))
