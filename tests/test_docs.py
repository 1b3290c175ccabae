"""The code in the README and the docs runs, and gives what is shown, one page at a time."""

import re

import matplotlib.pyplot as plt
import pytest

import wearline as wl
from tests.outputs import Source, differences
from tests.pages import PAGES, blocks, commands, figure_of, run_command, run_python
from wearline.core._draws import draw_count


@pytest.fixture
def fits(monkeypatch):
    """Each fit that is made or loaded during a test."""
    seen = []
    construct = wl.Fit.__init__

    def construct_and_note(fit, *arguments, **options):
        construct(fit, *arguments, **options)
        seen.append(fit)

    monkeypatch.setattr(wl.Fit, "__init__", construct_and_note)
    return seen


def faults_of(shown, printed, block, fits):
    """The `differences`, as strictly as the fits made so far allow."""
    draws = [draw_count(fit.posterior) for fit in fits if fit.method != "mle"]
    if block["chance"]:
        return differences(shown, printed, Source.CHANCE)
    if draws:
        return differences(shown, printed, Source.DRAWS, min(draws))
    return differences(shown, printed, Source.ESTIMATES if fits else Source.COUNTING)


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda page: page.name)
def test_the_code_runs_and_gives_what_is_shown(page, fits, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    scope = {}
    faults = []
    for block in blocks(page):
        if "WEARLINE_DATA" in block["code"]:
            request.getfixturevalue("real")
        for command in commands(block):
            earlier_fits = len(fits)  # a command shares nothing with the code before it
            printed = run_command(command)
            faults += faults_of(command["output"], printed, block, fits[earlier_fits:])
        if block["language"] == "python":
            printed = run_python(block, scope)
            if block["output"] is not None:
                faults += faults_of(block["output"], printed, block, fits)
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


def test_fewer_draws_are_allowed_more_noise():
    assert differences("0.468", "0.40", Source.DRAWS, draws=4000)
    assert not differences("0.468", "0.40", Source.DRAWS, draws=400)
    assert differences("0.468", "0.30", Source.DRAWS, draws=400)


def test_a_list_that_is_left_to_chance_may_have_any_length():
    shown = "Watch B1, B2 and 40 more, at 1%."
    assert not differences(shown, "Watch A7 and B9, at under 1%.", Source.CHANCE)
    assert differences(shown, "Repair A7 and B9, at 1%.", Source.CHANCE)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
