"""The code in the README and the docs runs, one page at a time."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from wearline.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    """Each ``wearline`` command of a console block, with the output shown under it."""
    pattern = r"^\$ wearline ((?:.*\\\n)*.*)\n((?:(?!\$).*\n)*)"
    return [
        x for block in blocks(page, "console") for x in re.findall(pattern, block, re.MULTILINE)
    ]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_python_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in blocks(page, "python"):
        if "WEARLINE_DATA" in block:
            request.getfixturevalue("real")
        exec(compile(block, str(page), "exec"), scope)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "shown"), [x for page in PAGES for x in commands(page)], ids=lambda x: x[:40]
)
def test_commands_print_what_is_shown(command, shown, tmp_path, monkeypatch, request, capsys):
    if "$WEARLINE_DATA" in command:
        command = command.replace(
            "$WEARLINE_DATA", shlex.quote(str(request.getfixturevalue("real")))
        )
    command = command.replace(" wearline/data/", f" {shlex.quote(str(ROOT))}/wearline/data/")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command.replace("\\\n", " "))) == 0

    def words(text):  # draws differ between processors and stacks, so figures are left out
        return re.sub(r"\d[\d,.]*", "#", text).split()

    assert words(capsys.readouterr().out) == words(shown)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
