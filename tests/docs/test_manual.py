"""The manual's examples run, and the names and commands that it gives exist."""

import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib
import pytest

from ckmap.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def blocks(page, *languages):
    """The (language, text) of a page's fenced blocks."""
    pattern = rf"^```({'|'.join(languages)})\n(.*?)^```"
    return re.findall(pattern, (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(text for _, text in blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ckmap ")]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_prints_what_it_shows(capsys, tmp_path):
    matplotlib.use("agg")
    session, compared = {}, 0
    for language, text in blocks("docs/tutorial.md", "python", "text"):
        if language == "python":
            exec(text, session)
            continue
        printed, compared = capsys.readouterr().out, compared + 1
        assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", text).split()
        # Instruction sets round differently, which can change a path or two.
        got, shown = ([float(number) for number in NUMBER.findall(each)] for each in (printed, text))
        assert got == pytest.approx(shown, abs=2)
    assert compared == 4
    drawn = {path.name for path in tmp_path.glob("*.png")}
    assert drawn == {path.name for path in (ROOT / "docs/figures").glob("tutorial-*.png")} != set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_names_exist(page):
    for name in set(re.findall(r"(?<![\w/.-])ckmap(?:\.\w+)+", page.read_text(encoding="utf-8"))):
        pkgutil.resolve_name(name)


def test_the_readmes_examples_run_in_order():
    for _, text in blocks("README.md", "python"):
        exec(text, {})
    assert [main(command) for command in commands("README.md")] == [0] * 4


def test_the_example_of_a_real_radio_finds_its_weak_chain(capsys):
    ((_, text),) = blocks("docs/radios.md", "python")
    exec(text, {})
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(10 ** (-15 / 20), abs=0.06)
