"""Everything that speaks of today agrees with a count in the file, however irregular that is."""

import re
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wearline as wl
from tests.inventories import COMPONENTS, FLAGS, LAST, inventory
from tests.support import laplace, mle
from wearline.cli import main
from wearline.report._phrases import percent

POOR = {"classes": {"poor": [4]}, "size": "area"}
# Every irregularity at once, with editions and with dates; and then each pair of them somewhere.
CASES = [
    {"dated": False, "cycles": True, "departures": True, "begun": True, "stray": 2109},
    {"dated": True, "cycles": True, "departures": True, "begun": True, "stray": 2109},
    *(
        pytest.param(dict(zip(names, values, strict=True)), marks=pytest.mark.slow)
        for names in [("dated", "cycles", "departures", "begun", "stray")]
        for values in [
            (False, False, True, False, 1900),
            (False, True, False, False, None),
            (True, False, False, True, 1900),
            (True, True, True, False, None),
        ]
    ),
]


@pytest.fixture(params=CASES, ids=lambda case: "-".join(k for k, x in case.items() if x))
def case(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = inventory(1, **request.param)
    made.table.to_csv("bridges.csv", index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", f".*far from all.*{request.param['stray']} for")
        yield made
    assert all("far from all" in str(x.message) for x in caught)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10_000),
    dated=st.booleans(),
    cycles=st.booleans(),
    departures=st.booleans(),
    begun=st.booleans(),
    stray=st.sampled_from([None, 1900, 2042, 2109]),
)
def test_the_timeline_and_todays_shares_are_those_of_the_file(seed, stray, **irregularities):
    made = inventory(seed, stray=stray, **irregularities)
    data = made.read()
    assert data.today == made.today
    assert data.standing["rating"].to_dict() == made.latest()["rating"].to_dict()
    assert set(data.left_out.index) == set(made.table["bridge"]) - set(made.sound["bridge"])
    assert (f"{stray} for B" in " ".join(data.report.notes)) == bool(stray)


def test_forecasts_backtests_and_programmes_start_from_the_file(case):
    decks = case.read()
    fit = mle(decks)
    assert wl.forecast.shares(fit, 0, **POOR, seed=1).mean() == pytest.approx(case.poor())
    asked = {"restores": {"fix": 8}, "penalty": {4: 1}, "budget": 500, "years": 2, "paths": 4}
    plan = wl.risk.programme(fit, {"fix": {4: 1}}, **asked, **POOR)
    assert plan.shares.sel(year=0).mean() == pytest.approx(case.poor())

    both = {name: case.read(name) for name in COMPONENTS}
    joint = laplace(wl.network_model(both), 50)
    today = wl.forecast.shares(joint, 0, **POOR, seed=1)
    assert today.mean() == pytest.approx(case.poor(COMPONENTS))
    quick = {"method": "mle", "workers": 1, "seed": 1, "progress": False}
    past = wl.studies.backtest(decks, wl.hazard_model, until=[2020], horizon=[2], **POOR, **quick)
    assert past.record.index[-1] == LAST
    assert past.record.iloc[-1, 0] == pytest.approx(case.poor(year=LAST))


def test_the_commands_count_today_as_the_file_does(case, capsys):
    Path("actions.csv").write_text("action,rating,cost,restores\nfix,4,1,8\n")
    standing = case.latest()

    def printed(command, *flags):
        assert main([command, "bridges.csv", *FLAGS, "--no-report", *flags]) == 0
        return " ".join(capsys.readouterr().out.split())

    out = printed("fit", "--rating", "deck", "--method", "mle")
    poor = (standing["rating"] == 4).sum()
    assert f"Of {len(standing)} assets in {int(case.today)}, {poor} (" in out
    plan = ["--actions", "actions.csv", "--budget", "5000", "--years", "2", "--method", "mle"]
    outputs = [out, printed("plan", "--rating", "deck", "--size", "area", *plan)]
    assert f"{percent(case.poor())} is poor" in outputs[-1]

    outlook = ["--rating", "deck,girders", "--size", "area", "--years", "2", "--origins", "2020"]
    for by in ([], ["--by", "owner", "--workers", "1"]):
        outputs.append(printed("outlook", *outlook, *by))
        assert f"In {int(case.today)} the network has {len(standing)} assets" in outputs[-1]
        assert f"{percent(case.poor(COMPONENTS))} is poor" in outputs[-1]
        first_row = re.search(rf"year {int(case.today)} \S+ \S+ (\S+)", outputs[-1])
        assert first_row[1] == f"{100 * case.poor(COMPONENTS):.1f}"
    departed = case.table["bridge"].nunique() - len(standing)
    assert all((f"leaves out {departed} as" in out) == bool(departed) for out in outputs)
