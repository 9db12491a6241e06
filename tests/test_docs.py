"""The manual's code runs, and says what the product says."""

import contextlib
import functools
import re
import shlex
import sys

import pytest

from codegen.cli.arguments import parser
from codegen.spec.terms import KINDS
from tests.support import ROOT, call

BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {str(path.relative_to(ROOT / "docs")): path for path in sorted(ROOT.glob("docs/**/*.md"))}
PAGES["README.md"] = ROOT / "README.md"
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


def steady(output):
    """The lines that do not depend on the machine's speed or rounding."""
    return [line for line in output.splitlines() if not re.match(r"  (time|u) ", line)]


def values(output):
    """Those of u, with their places."""
    found = re.findall(r"^  u +(\S+) at (.*)", output, re.MULTILINE)
    return {place: float(value) for value, place in found}


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if BLOCK.search(text)])
def test_code_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(functools.partial(KINDS.__setitem__, slice(None), KINDS.copy()))
    monkeypatch.delitem(sys.modules, "generated", raising=False)
    for language, code in BLOCK.findall(TEXTS[page]):
        if named := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            with contextlib.chdir(tmp_path):
                exec(code, {"__name__": "__main__"})
        for command, shown in re.findall(
            r"^\$ python -m codegen (.*)\n((?:[^$].*\n)*)", code, re.MULTILINE
        ):
            done = call(tmp_path, *shlex.split(command))
            assert done.status == 0, done.err
            if shown:
                assert steady(done.out) == steady(shown)
                assert values(done.out) == pytest.approx(values(shown), rel=1e-7)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_option_is_in_the_reference():
    options = set(re.findall(r"--[\w-]+", parser().format_usage())) - {"--version"}
    assert options == set(re.findall(r"`(--[\w-]+)", TEXTS["command.md"]))


def test_gallery_shows_the_examples_as_they_are():
    entries = re.findall(r"```py\n(.*?)```.*?(examples/\w+\.py)", TEXTS["gallery.md"], re.DOTALL)
    assert len(entries) == TEXTS["gallery.md"].count("![")
    for code, file in entries:
        assert code == (ROOT / file).read_text(encoding="utf-8")
