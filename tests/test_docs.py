"""The code in the README and the docs runs, and gives what is shown, one page at a time."""

import re

import matplotlib.pyplot as plt
import pytest

import wearline as wl
from tests.outputs import Source, differences
from tests.pages import PAGES, blocks, commands, figure_of, run_command, run_python


@pytest.fixture
def methods(monkeypatch):
    """The method of each fit that is made or loaded during a test."""
    seen = []
    construct = wl.Fit.__init__

    def construct_and_note(fit, *arguments, **options):
        construct(fit, *arguments, **options)
        seen.append(fit.method)

    monkeypatch.setattr(wl.Fit, "__init__", construct_and_note)
    return seen


def source_of(block, methods):
    if block["chance"]:
        return Source.CHANCE
    if not methods:
        return Source.COUNTING
    return Source.ESTIMATES if set(methods) == {"mle"} else Source.DRAWS


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda page: page.name)
def test_the_code_runs_and_gives_what_is_shown(page, methods, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    scope = {}
    faults = []
    for block in blocks(page):
        if "WEARLINE_DATA" in block["code"]:
            request.getfixturevalue("real")
        for command in commands(block):
            earlier_fits = len(methods)  # a command shares nothing with the code before it
            printed = run_command(command)
            source = source_of(block, methods[earlier_fits:])
            faults += differences(command["output"], printed, source)
        if block["language"] == "python":
            printed = run_python(block, scope)
            if block["output"] is not None:
                faults += differences(block["output"], printed, source_of(block, methods))
            assert plt.get_fignums() or not figure_of(block)
            plt.close("all")
    assert not faults, "\n".join(faults)


SHOWN = """In 2024, 3,292 rows read. The smallest ESS 2,000 is enough.
         mean     5%
life    51.05  46.82
stay[9]  2.66  -0.02
B478      120  1e-03
"""


@pytest.mark.parametrize(
    ("old", "new", "passes_from"),
    [
        (" The smallest", "\n  The   smallest", Source.COUNTING),
        ("51.05", "51.06", Source.COUNTING),
        ("51.05", "51.4", Source.ESTIMATES),
        ("120", "121", Source.ESTIMATES),
        ("51.05", "53.20", Source.DRAWS),
        ("-0.02", "0.01", Source.DRAWS),
        ("2,000", "3,100", Source.DRAWS),
        ("46.82", "58.00", Source.CHANCE),
        ("2.66", "-2.66", Source.CHANCE),
        ("1e-03", "1e-02", Source.CHANCE),
        ("2024", "2025", Source.CHANCE),
        ("3,292", "3,293", Source.CHANCE),
        ("stay[9]", "stay[8]", Source.CHANCE),
        ("B478", "B479", Source.CHANCE),
        ("enough", "lacking", None),
        ("46.82", "NaN", None),
        ("B478      120  1e-03\n", "", None),
    ],
)
def test_a_changed_output_passes_only_where_its_source_explains_it(old, new, passes_from):
    printed = SHOWN.replace(old, new)
    for source in Source:
        passes = passes_from is not None and source >= passes_from
        assert (not differences(SHOWN, printed, source)) == passes, source


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
