"""Which assets are still in the network."""

import pandas as pd

import wearline as wl
from tests.data.records.test_nbi import HEADER
from tests.support import massachusetts, pairs, sewers


def inspected(**dates):
    rows = [(name, time, 1) for name, times in dates.items() for time in times]
    table = pd.DataFrame(rows, columns=["asset", "time", "rating"])
    return wl.read_inspections(table, asset="asset", scale=[1, 2])


def edition(folder, name, *bridges):
    """An NBI file of (state, number, deck, month and year of inspection)."""
    rows = [f"{s},{n},1,'A',,,1970,313,3,{deck},{date},0\n" for s, n, deck, date in bridges]
    (folder / name).write_text(HEADER + "".join(rows))
    return folder / name


def test_in_a_yearly_inventory_an_asset_stands_if_the_last_edition_rates_it():
    years = range(2000, 2010)
    data = inspected(a=years, b=years, c=years, gone=years[:-1], new=years[-2:])
    assert list(data.standing.index) == ["a", "b", "c", "new"]
    assert len(data.latest) == 5
    assert "gone" in data.until(2008).standing.index


def test_with_dated_inspections_an_asset_leaves_once_it_is_long_overdue():
    usual = {f"a{k}": [2000 + k / 7 + 2 * n for n in range(10)] for k in range(12)}
    data = inspected(**usual, late=[2012.1, 2014.1, 2016.1], gone=[2001.3, 2003.3, 2005.3])
    assert set(data.latest.index) - set(data.standing.index) == {"gone"}


def test_an_asset_on_a_long_cycle_is_judged_by_its_own():
    usual = {f"a{k}": [2000 + k / 70 + 2 * n for n in range(10)] for k in range(60)}
    assert "slow" in inspected(**usual, slow=[1990.5, 2000.5, 2010.5]).standing.index


def test_all_stand_after_one_survey_each_and_in_pairs():
    table = pd.DataFrame({"asset": list("abc"), "time": [1980, 2000, 2020], "rating": [1, 2, 2]})
    assert len(wl.read_inspections(table, asset="asset", scale=[1, 2], built=1950).standing) == 3
    assert len(pairs([(1, 1, 1), (1, 2, 30)]).standing) == 2


def test_each_state_has_its_own_last_edition_and_a_saved_fit_keeps_them(tmp_path):
    files = [
        edition(tmp_path, "b.txt", (2, 1, 7, 110), (2, 2, 7, 110), (2, 3, 7, 110), (2, 4, 7, 110)),
        edition(tmp_path, "a.txt", (2, 1, 6, 112), (2, 2, 7, 110), (2, 4, "N", 112)),
        edition(tmp_path, "c.txt", (4, 1, 7, 100), (4, 2, 7, 100)),
        edition(tmp_path, "d.txt", (4, 1, 7, 102)),
    ]
    data = wl.read_nbi(files, scale=[7, 6])
    # Bridge 2 is listed again without a new inspection, and stands all the same.
    assert list(data.standing.index) == ["02/1", "02/2", "04/1"]
    wl.fit(wl.markov_hazard(data), method="mle", progress=False).save(tmp_path / "fit.nc")
    assert wl.load(tmp_path / "fit.nc").data.standing.index.equals(data.standing.index)


def test_the_standing_decks_of_massachusetts_are_those_in_its_last_edition(real):
    file = pd.read_csv(real / "massachusetts_bridges.csv", dtype={"bridgeID": str})
    last = file[file["data_year"] == file["data_year"].max()]
    rated = last[pd.to_numeric(last["deck"], errors="coerce").notna()]
    standing = massachusetts(real).standing
    assert len(standing) == rated["bridgeID"].nunique() == 3292
    assert (standing["rating"] == 3).sum() == (rated["deck"].astype(int) <= 3).sum() == 37


def test_no_sewer_leaves_for_having_been_surveyed_young(real):
    data = sewers(real)
    assert len(data.standing) == len(data.latest)
