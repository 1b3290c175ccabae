"""The class of an asset with several components, against what can be counted in the file."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wearline as wl
from tests.networks import COMPONENTS, SCALE, both, example, read
from tests.pages import ROOT
from tests.support import DRAWS, laplace
from wearline.core._fits import without_trend
from wearline.data.inspections._lowest import lowest_rating
from wearline.data.inspections._networks import on_one_timeline
from wearline.forecast._census import Census

TABLE = example(200).query("year >= 2016")
NUMBER = TABLE["bridge"].str[1:].astype(int)
# Some decks stop being rated, some bridges never had one, and some bridges leave.
RAGGED = TABLE.assign(
    deck=TABLE["deck"].mask(((NUMBER % 7 == 0) & (TABLE["year"] > 2019)) | (NUMBER % 11 == 0))
)[(NUMBER % 13 != 0) | (TABLE["year"] < 2022)]


def in_turns():
    """Dated records, in which each component is inspected on a day of its own."""
    dated = RAGGED.assign(year=RAGGED["year"] + 0.2)
    later = dated.assign(year=dated["year"] + 0.4).rename(columns={"bridge": "id", "year": "date"})
    girders = read(later.drop(columns="deck"), "superstructure", asset="id", time="date")
    return {"deck": read(dated.drop(columns="superstructure")), "superstructure": girders}


@pytest.fixture(scope="module")
def joint():
    return laplace(wl.network_model(both(RAGGED), "~ (1 | coastal)"), 10)


def today(fit, **options):
    return wl.forecast.shares(fit, 0, seed=1, **options).mean(DRAWS)


def counted(table):
    lowest = table[list(COMPONENTS)].min(axis=1)
    return lowest.value_counts(normalize=True).reindex(SCALE, fill_value=0)


def test_the_lowest_rating_is_what_reading_the_lowest_column_gives():
    found = lowest_rating(both(RAGGED))
    right = read(RAGGED.assign(lowest=RAGGED[list(COMPONENTS)].min(axis=1)), "lowest")
    columns = ["bridge", "year", "lowest", "area"]
    assert_array_equal(found.records[columns], right.records[columns])
    assert_array_equal(found.report.transitions, right.report.transitions)
    assert found.left_out.to_dict() == right.left_out.to_dict()
    assert len(found.improved) == len(right.improved)
    assert found.report.rows_read == found.report.rows_used + len(found.report.set_aside)


@pytest.mark.parametrize("make", [lambda: both(RAGGED), in_turns])
def test_todays_shares_are_the_census_of_the_file(make):
    parts = make()
    census = Census.of([on_one_timeline(parts)])
    standing = lowest_rating(parts).standing["rating"]
    assert standing.to_dict() == dict(zip(census.ids, 9 - census.ratings, strict=True))
    fit = laplace(wl.network_model(parts), 5)
    assert_allclose(today(fit), census.counts / census.asset_count)
    later = wl.forecast.shares(fit, 5, seed=1)
    assert_array_equal(wl.forecast.shares(fit, 5, at=dict(fit.data), seed=1), later)
    rows = {name: data.standing for name, data in fit.data.items()}
    assert_allclose(today(fit, at=rows), today(fit))


def test_a_record_on_a_stray_date_sets_no_class():
    stray = TABLE[:1].assign(year=2042, deck=3, superstructure=3)
    lowest = lowest_rating(both(pd.concat([TABLE, stray])))
    assert lowest.today == 2024
    standing = lowest.standing["rating"]
    assert standing.to_dict() == lowest_rating(both(TABLE)).standing["rating"].to_dict()


def test_rows_of_the_first_component_are_classed_by_their_worst_column(joint):
    rows = joint.data["deck"].standing[:60]
    right = counted(rows.assign(deck=rows["rating"]))
    assert_allclose(today(joint, at=rows), right)
    assert_allclose(today(joint, at={"deck": rows}), right)
    assert today(joint, at=rows.assign(superstructure=3)).sel(condition=3) == 1
    lowest = joint.side("lowest")
    same = wl.forecast.shares(lowest, 5, at=lowest.data.standing.loc[rows.index], seed=1)
    assert_array_equal(wl.forecast.shares(joint, 5, at=rows, seed=1), same)
    with pytest.raises(wl.WearlineError, match="at lacks 'superstructure'"):
        today(joint, at=rows.drop(columns="superstructure"))
    with pytest.raises(wl.WearlineError, match="in a dict by name"):
        today(joint, at={"girders": rows})


def test_an_earlier_fit_classes_the_assets_of_newer_records():
    earlier = laplace(wl.network_model(both(TABLE.query("year <= 2021"))), 5)
    right = counted(TABLE.query("year == 2024"))
    for at in (both(TABLE), read(TABLE), read(TABLE).standing):
        assert_allclose(today(earlier, at=at), right)


def test_components_that_always_move_together_are_classed_as_either_of_them():
    twins = example().query("year >= 2014").assign(superstructure=lambda x: x["deck"])
    fits = [laplace(wl.network_model(x, trend=False), 50) for x in (both(twins), read(twins))]
    whole, deck = (wl.forecast.shares(x, 10, classes="federal", draws=800, seed=1) for x in fits)
    assert (abs(whole.mean(DRAWS) - deck.mean(DRAWS)) < 0.4 * deck.std(DRAWS)).all()


def test_the_lowest_rating_is_a_side_with_a_summary_of_its_own(joint):
    summary = joint.side("lowest").summary()
    assert "state_effect[moved last year[down]]" in summary.index
    assert not summary.index.str.contains("than the others").any()
    with pytest.raises(wl.WearlineError, match="deck, superstructure, lowest"):
        joint.side("girders")


def test_a_component_may_itself_be_named_lowest():
    parts = {"lowest": read(TABLE), "top": read(TABLE, "superstructure")}
    fit = laplace(wl.network_model(parts), 5)
    assert fit.side("lowest").data.standing["rating"].equals(read(TABLE).standing["rating"])
    assert_allclose(today(fit), counted(TABLE.query("year == 2024")))


def test_a_joint_fit_of_an_earlier_release_keeps_its_classes_and_warns_of_them():
    fit = wl.load(ROOT / "tests/inference/saved/format3_components_pymc5.nc")
    with pytest.warns(wl.FitWarning, match="Its classes are wrong"):
        shares = wl.forecast.shares(fit, 10, classes="federal", seed=1)
    assert_allclose(shares.mean(DRAWS), [0.30333333, 0.375, 0.32166667], rtol=1e-6)


def test_a_saved_joint_fit_keeps_the_classes_of_its_lowest_rating_and_trend():
    fit = wl.load(ROOT / "tests/inference/saved/format4_components_pymc5.nc")
    shares = wl.forecast.shares(fit, 10, classes="federal", seed=1)
    assert_allclose(shares.mean(DRAWS), [0.41, 0.37666667, 0.21333333], rtol=1e-6)
    assert without_trend(fit.side("lowest")) is not None


def test_priority_ranks_bridges_by_their_lowest_rating(joint):
    lowest = joint.side("lowest")
    ranked = wl.risk.priority(lowest, 0, thresholds=4, draws=10)["probability"].dropna()
    assert ranked.to_dict() == (lowest.data.standing["rating"] <= 4).astype(float).to_dict()
