"""The commands that start from a saved fit."""

import warnings

import pytest

import wearline as wl
from wearline.cli import main
from wearline.core.environment._arviz import to_container, to_groups


def test_a_report_replaces_only_a_report(estimate, tmp_path, capsys):
    estimate.save(saved := tmp_path / "decks.nc")
    (page := tmp_path / "decks.html").write_text("my own notes")
    with warnings.catch_warnings(action="default"):
        assert main(["report", str(saved)]) == 2
    assert page.read_text() == "my own notes"
    assert "taken by something other" in capsys.readouterr().err
    assert main(["report", str(saved), "-o", str(page)]) == 0
    assert main(["report", str(saved), "--title", "Route 9", "--years", "7"]) == 0
    assert "<h1>Route 9</h1>" in page.read_text("utf-8")
    assert "7 years after" in page.read_text("utf-8")


@pytest.mark.parametrize("name", ["nuts", "estimate"])
def test_a_saved_fit_is_reproduced(name, request, tmp_path, capsys):
    request.getfixturevalue(name).save(path := tmp_path / "fit.nc")
    assert main(["reproduce", str(path), "--quiet"]) == 0
    assert capsys.readouterr().out == "The draws match exactly.\n"


@pytest.mark.parametrize(
    ("change", "verdict"),
    [(lambda x: x.roll(draw=1), "every mean agrees"), (lambda x: 1.05 * x, "so do the results")],
)
def test_other_draws_are_told_from_other_results(nuts, change, verdict, tmp_path, capsys):
    groups = to_groups(nuts.idata) | {"posterior": change(nuts.posterior)}
    record = type(nuts._record)(
        **vars(nuts._record) | {"versions": nuts.versions | {"numpy": "1.0"}}
    )
    wl.Fit(to_container(groups), record, nuts._description, nuts.data).save(tmp_path / "fit.nc")
    assert main(["reproduce", str(tmp_path / "fit.nc"), "--quiet"]) == 1
    out = capsys.readouterr().out
    assert verdict in out
    assert out.split()[-3:-1] == ["numpy", "1.0"]
