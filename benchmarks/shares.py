"""The shares good and poor: forecasts of four real panels, and of two where a trend misleads.

python benchmarks/shares.py [panels] [assets] [misleading] [priority] [good] [--fits FOLDER]

Every fit is `network_model` with its defaults. With --fits they are kept, and taken up again.
"""

import sys
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import data_file, massachusetts, report, run
from network import COMPONENTS, LAPLACE, banded
from scipy.special import expit, logit

import wearline as wl
from wearline.core._fits import without_trend
from wearline.data.inspections._networks import as_known_on, first_component
from wearline.forecast._record import Inventory
from wearline.models.network._trend import Slope, log_odds, weighed_shifts
from wearline.studies._inventory import Design, backtest_inventory
from wearline.studies._inventory_forecasts import Occasion, by_fit
from wearline.studies._inventory_scores import crps

HORIZONS = np.arange(2, 11, 2)
BANDS = {"good": [6, 5], "poor": [2, 1]}
FEDERAL = {"good": [9, 8, 7], "poor": [4, 3]}
COUNTINGS = ("counting", "recent counting")


@cache
def records(source):
    if source == "Massachusetts":
        return {name: massachusetts(name) for name in COMPONENTS}
    if source == "Massachusetts decks":
        return massachusetts("deck")
    if source == "Massachusetts complete":  # the records that rate all three components
        table = pd.read_csv(data_file("massachusetts_bridges.csv"), dtype={"bridgeID": str})
        complete = table.dropna(subset=list(COMPONENTS))
        return {name: massachusetts(name, complete) for name in COMPONENTS}
    if source == "Ontario":
        return banded("ontario_yearly.csv", built="year_built")
    return banded("minnesota_yearly.csv")


class Panel(NamedTuple):
    """``most`` holds the targets, for the CRPS over the error of "nothing changes"."""

    source: str
    component: str | None
    origins: list[int]
    classes: dict
    most: dict

    def design(self, log_scores):
        """What its backtest scores."""
        return Design(
            origins=self.origins,
            horizons=HORIZONS,
            component=self.component,
            classes=self.classes,
            size=None,
            log_scores=log_scores,
        )


BIENNIAL = list(range(2006, 2019, 2))
PANELS = {
    "Massachusetts, lowest": Panel(
        "Massachusetts complete", "lowest", BIENNIAL[:5], FEDERAL, {"poor": 0.8, "good": 1.15}
    ),
    "Massachusetts, decks": Panel(
        "Massachusetts decks", None, BIENNIAL[:5], FEDERAL, {"poor": 0.75, "good": 0.75}
    ),
    "Ontario": Panel("Ontario", None, BIENNIAL, BANDS, {"poor": 0.85, "good": 1.25}),
    "Minnesota": Panel(
        "Minnesota", None, [2007, 2008, 2010, 2012], BANDS, {"poor": 0.8, "good": 0.85}
    ),
}
# The same state read in other ways. These have no targets, and are not pooled.
VARIANTS = {
    "Massachusetts, lowest, with the bridges that lack a component": Panel(
        "Massachusetts", "lowest", BIENNIAL[:5], FEDERAL, {}
    ),
    "Massachusetts, decks, fitted beside the other components": Panel(
        "Massachusetts", "deck", BIENNIAL[:5], FEDERAL, {}
    ),
}
_fits = {}


def fitted(source, known):
    """The default fit of the records that were known at some origin."""
    name = f"{source} {first_component(known).today:.0f}.nc"
    path = None
    if "--fits" in sys.argv:
        path = Path(sys.argv[sys.argv.index("--fits") + 1]) / name
        path.parent.mkdir(parents=True, exist_ok=True)
    if name not in _fits and path is not None and path.exists():
        _fits[name] = wl.load(path)
    if name not in _fits:
        _fits[name] = wl.fit(wl.network_model(known), **LAPLACE)
        if path is not None:
            _fits[name].save(path)
    return _fits[name]


def with_and_without(source, data, design):
    """Two backtests on the same random numbers: with the trend, and without it."""
    makers = (lambda x: fitted(source, x), lambda x: without_trend(fitted(source, x)))
    return [
        backtest_inventory({"": data}, {"model": make}, design, lambda _: None, seed=1)
        for make in makers
    ]


def errors(backtest):
    """The mean CRPS, by class and method."""
    return backtest.shares["crps"].groupby(["condition", "model"]).mean()


def panels():
    ratios = {}
    covered = {}
    for name, panel in (PANELS | VARIANTS).items():
        design = panel.design(log_scores=False)
        found, plain = with_and_without(panel.source, records(panel.source), design)
        scores = errors(found).unstack().assign(untrended=errors(plain).xs("model", level="model"))
        ratios[name] = scores.div(scores.pop("nothing changes"), axis=0)
        covered[name] = found.shares["covered"]
        print(f"{name}\n{ratios[name].round(3)}")
        for condition, most in panel.most.items():
            report(f"{name}, {condition}", ratios[name].loc[condition, "model"], at_most=most)

    held = pd.concat(covered, keys=list(PANELS), names=["panel"])
    print(held.groupby(["panel", "condition", "model"]).agg("mean").unstack().round(2).to_string())
    print(held.groupby("model").agg(["mean", "size"]).round(3))
    pooled = held.xs("model", level="model").mean()
    report("pooled coverage", pooled, at_least=0.8)
    report("pooled coverage", pooled, at_most=0.96)
    poor = pd.concat(ratios, keys=list(PANELS)).xs("poor", level=1)
    for rule in COUNTINGS:
        mean = np.exp(np.log(poor["model"] / poor[rule]).mean())
        report(f"poor, geometric mean over that of {rule}", mean, at_most=0.9)


def assets():
    """The log score of single assets, as its gain over counting's in thousandths of a nat.

    Massachusetts is scored on all its bridges, with the components fitted together.
    """
    changes = {}
    for name, panel in (VARIANTS | {x: PANELS[x] for x in ("Ontario", "Minnesota")}).items():
        design = panel.design(log_scores=True)
        both = with_and_without(panel.source, records(panel.source), design)
        gains = 1000 * pd.DataFrame(
            [x.scores.loc["model", "gain"] for x in both], ["with", "without"]
        )
        changes[name] = gains.loc["with"] - gains.loc["without"]
        print(f"{name}\n{gains.round(1)}", flush=True)
    report("largest fall of a gain, in 0.001 nat", -pd.concat(changes).min(), at_most=12)


def good_share_errors(panel):
    """For each origin and horizon, the CRPS of the good share under each way of moving its draws.

    The draws of its log odds are shifted as those of the poor share are: towards the share's own
    trend, or towards no change.
    """
    data = records(panel.source)
    inventory = Inventory.of(data, panel.component, None)
    is_good = np.isin(inventory.scale.labels, panel.classes["good"])
    years = np.arange(1, HORIZONS[-1] + 1)
    rows = []
    for origin in panel.origins:
        known = inventory.in_years(np.arange(inventory.years[0], origin + 1))
        asset, year = np.nonzero((known[:, :-1] >= 0) & (known[:, 1:] >= 0))
        slope = Slope.of(year, is_good[known[asset, year]], is_good[known[asset, year + 1]])
        fit = fitted(panel.source, as_known_on({"": data}, inventory.timeline.end_of(origin))[""])
        occasion = Occasion(inventory, origin, years, known[:, -1] >= 0)
        futures = by_fit(fit, occasion, panel.component, with_chances=False, seed=1).futures
        usable = occasion.rated & (futures[0, :, 0] >= 0)
        today = np.full((len(futures), 1), is_good[known[usable, -1]].sum())
        counts = np.hstack([today, is_good[futures[:, usable]].sum(axis=1)])
        draws = log_odds(counts, usable.sum())
        shifts = {
            "as it is": np.zeros(len(years)),
            "its own trend": weighed_shifts(slope, draws),
            "towards no change": weighed_shifts(slope._replace(mean=0.0), draws),
        }
        for horizon in HORIZONS[origin + HORIZONS <= inventory.years[-1]]:
            came = inventory.in_years([origin + horizon])[:, 0]
            both = usable & (came >= 0)
            outcome = is_good[came[both]].mean()
            forecast = logit(is_good[futures[:, both, horizon - 1]].mean(axis=1))
            row = {"origin": origin, "unchanged": abs(is_good[known[both, -1]].mean() - outcome)}
            for name, shift in shifts.items():
                row[name] = crps(expit(forecast + shift[horizon - 1]), outcome)
            rows.append(row)
    return pd.DataFrame(rows).set_index("origin")


def good():
    """Choose a way to steer the good share on the earlier origins, and score it on the later."""
    earlier, later = {}, {}
    for name, panel in PANELS.items():
        table = good_share_errors(panel)
        is_early = table.index.isin(panel.origins[: len(panel.origins) // 2])
        for scores, chosen in ((earlier, is_early), (later, ~is_early)):
            means = table[chosen].mean()
            scores[name] = means.drop("unchanged") / means["unchanged"]
    earlier, later = pd.DataFrame(earlier).T, pd.DataFrame(later).T
    best = np.log(earlier).mean().idxmin()
    print(f"Earlier origins\n{earlier.round(2)}\nBest by its geometric mean: {best}")
    print(f"Later origins\n{later[list(dict.fromkeys(['as it is', best]))].round(2)}")


def simulated(built, rng, replaced):
    """Yearly ratings, 2000 to 2024, of assets that drop ever faster as they age.

    Each year the share ``replaced`` of the poor ones is built anew.
    """
    rating = np.full(len(built), 9)
    rows = []
    for year in range(built.min(), 2025):
        stands = built <= year
        if year >= 2000:
            table = pd.DataFrame({"time": year, "rating": rating, "built": built})
            rows.append(table[stands].rename_axis("asset").reset_index())
        chance = (0.06 + 0.005 * (year - built)).clip(max=0.35) * np.exp(rng.normal(0, 0.1))
        is_replaced = (rating <= 4) & (rng.random(len(built)) < replaced)
        rating = (rating - (stands & (rng.random(len(built)) < chance))).clip(3)
        rating = np.where(is_replaced, 9, rating)
        built = np.where(is_replaced, year + 1, built)
    return wl.read_inspections(pd.concat(rows), asset="asset", built="built", scale=range(9, 2, -1))


def young(rng):
    """Built since 1985, and never repaired, so that the poor share is only starting to grow."""
    return simulated(rng.integers(1985, 2001, 3000), rng, replaced=0)


def wave(rng):
    """An old stock whose poor share is being worked off, and a wave of the 1990s about to age."""
    built = np.r_[rng.integers(1955, 1970, 1200), rng.integers(1990, 1997, 1800)]
    return simulated(built, rng, replaced=0.12)


def misleading():
    design = Design(
        origins=[2008, 2011, 2014],
        horizons=HORIZONS,
        component=None,
        classes=FEDERAL,
        size=None,
        log_scores=False,
    )
    for make in (young, wave):
        scores = []
        for seed in (1, 2):
            data = make(np.random.default_rng(seed))
            found, plain = with_and_without(f"{make.__name__} {seed}", data, design)
            scores.append(
                errors(found)["poor"].to_dict() | {"plain": errors(plain)["poor", "model"]}
            )
        record = 100 * found.record["poor"][::4]
        print(f"{make.__name__}: per cent poor\n{record.round(1).to_dict()}")
        means = pd.DataFrame(scores).mean()
        print((means / means["nothing changes"]).round(3).to_dict())
        report(
            f"{make.__name__}: with the trend over without",
            means["model"] / means["plain"],
            at_most=1.3,
        )


def priority():
    """The chance that some component is poor: as a product of theirs, and by the lowest rating."""
    data = records("Massachusetts")
    inventory = Inventory.of(data, "lowest", None)
    tables = {}
    for origin, horizon in ((2006, 2), (2006, 6), (2006, 10), (2010, 2), (2010, 6), (2014, 2)):
        fit = fitted("Massachusetts", as_known_on({"": data}, origin)[""])
        members = {"product": {x: fit.side(x) for x in COMPONENTS}, "lowest": fit.side("lowest")}
        chances = {
            name: wl.risk.priority(x, horizon, poor=4, draws=100)["probability"]
            for name, x in members.items()
        }
        came = pd.Series(inventory.in_years([origin + horizon])[:, 0], inventory.ids)
        table = pd.DataFrame(chances).assign(came=came[came >= 0] >= 5).dropna().astype(float)
        tables[horizon, origin] = table
    rows = {}
    for horizon, table in pd.concat(tables).groupby(level=0):
        came = table["came"]
        for name in ("product", "lowest"):
            chance = table[name]
            leaders = chance.groupby(level=1).rank(ascending=False, method="first") <= 300
            rows[horizon, name] = {
                "per cent expected": 100 * chance.mean(),
                "came": 100 * came.mean(),
                "Brier score": ((chance - came) ** 2).mean(),
                "per cent poor of the first 300": 100 * came[leaders].mean(),
            }
    print(pd.DataFrame(rows).T.round(4).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    run(globals(), panels, assets, misleading, priority, good)
