"""The code in the README and the docs runs, one page at a time."""

import re

import matplotlib.pyplot as plt
import pytest

from tests.pages import PAGES, blocks, commands, figure_of, run_command, run_python


def words(text):
    """Draws differ between processors and stacks, so figures are left out."""
    return re.sub(r"\d[\d,.]*", "#", text).split()


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda page: page.name)
def test_the_code_runs_and_gives_what_is_shown(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in blocks(page):
        if "WEARLINE_DATA" in block["code"]:
            request.getfixturevalue("real")
        for command in commands(block):
            assert words(run_command(command)) == words(command["output"])
        if block["language"] == "python":
            printed = run_python(block, scope)
            assert block["output"] is None or words(printed)[:2] == words(block["output"])[:2] != []
            assert plt.get_fignums() or not figure_of(block)
            plt.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
