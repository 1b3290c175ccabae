"""Messages name arguments through their fields, so that a command can spell them as its flags."""

import ast
import re
from pathlib import Path

import pytest

import wearline as wl
from wearline.cli._arguments import parser
from wearline.cli._flags import choices_by_flag

PACKAGE = Path(wl.__file__).parent
FLAGS = {flag for command in parser().commands.values() for flag in choices_by_flag(command)}
ARGUMENTS = {flag.removeprefix("--").replace("-", "_") for flag in FLAGS}
NAMES_AN_ARGUMENT = re.compile(rf"(?<![\w.-])({'|'.join(sorted(ARGUMENTS))})=")
# No command reaches the advice of these packages; and the page's markup and the help are no advice.
OUT_OF_REACH = ("baselines", "efficiency", "plots", "pointcloud", "report/_page.py", "cli")


def calls_in(tree, name):
    return [x for x in ast.walk(tree) if isinstance(x, ast.Call) and ast.unparse(x.func) == name]


def lines_that_name_an_argument(source):
    """Those of any text but a docstring or the code of a `Call`. Advice is often built apart."""
    tree = ast.parse(source)
    exempt = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    exempt |= {node for call in calls_in(tree, "Call") for node in ast.walk(call)}
    return [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant)
        and isinstance(node.value, str)
        and node not in exempt
        and NAMES_AN_ARGUMENT.search(node.value)
    ]


def test_no_plain_text_names_an_argument_that_is_a_flag():
    places = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in sorted(PACKAGE.rglob("*.py"))
        if not path.relative_to(PACKAGE).as_posix().startswith(OUT_OF_REACH)
        for line in lines_that_name_an_argument(path.read_text("utf-8"))
    ]
    assert not places, f"Make each argument an Option in a Message: {' '.join(places)}"


@pytest.mark.parametrize(
    ("source", "is_refused"),
    [
        ("raise DataError(f'{name}: set sheet=.')", True),
        ("warn(Message('kind', 'Use method=\"nuts\".'), FitWarning)", True),
        ("notes.append('Set ' 'time_format=.')", True),
        ("notes.append(Message('kind', 'Set {sheet}.', sheet=Option('sheet')))", False),
        ("Call('fit(model, method=\"mle\")')", False),
        ("'''A docstring on sheet=.'''", False),
    ],
)
def test_the_scan_tells_plain_text_from_fields(source, is_refused):
    assert bool(lines_that_name_an_argument(source)) == is_refused


def test_a_readers_notes_keep_their_kinds_and_options_through_several_files(tmp_path):
    for year in (2020, 2022):
        rows = f"asset,rating,town\nA,{year - 2019},Besançon\nB,1,Orléans\n"
        (tmp_path / f"{year}.csv").write_text(rows, "cp1252")
    data = wl.read_inspections(str(tmp_path / "*.csv"), asset="asset", scale=[1, 2, 3])
    kinds = [note.kind for note in data.report.notes]
    assert kinds == ["guessed_encoding", "guessed_encoding", "dated_by_file_name"]
    assert data.report.notes[0].spelt(lambda option: option.name.upper()).endswith("ENCODING.")
