"""Run the examples of the README and the manual: Python blocks, and gridro lines of shell blocks."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from docs import generate_library
from gridro.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "cases" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("gridro "):
                outcome = CliRunner().invoke(
                    app, shlex.split(line, comments=True)[1:], catch_exceptions=False
                )
                assert outcome.exit_code == 0, f"{line}\n{outcome.output}"


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"`[^`\n]*`", "", page.read_text(encoding="utf-8"))
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_readme_shows_what_the_demo_prints():
    """Word for word, and each figure as far as the search's tolerance fixes it on any CPU."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = re.search(r"^mv-rural: feasible.*?(?=```)", readme, re.DOTALL | re.MULTILINE)[0]
    printed = CliRunner().invoke(app, ["demo"], catch_exceptions=False).stdout.split("\n\nNotes")[0]
    figure = r"\d+(?:,\d{3})*(?:\.\d+)?"
    assert re.sub(figure, "#", printed).split() == re.sub(figure, "#", shown).split()
    for ours, theirs in zip(re.findall(figure, printed), re.findall(figure, shown), strict=True):
        last_digit = 10.0 ** -len(theirs.partition(".")[2]) if "." in theirs else 0
        expected = pytest.approx(float(theirs.replace(",", "")), rel=5e-4, abs=1.01 * last_digit)
        assert float(ours.replace(",", "")) == expected


def test_the_library_reference_is_that_of_the_docstrings():
    assert generate_library.PAGE.read_text(encoding="utf-8") == generate_library.page(), (
        "Run python docs/generate_library.py."
    )
