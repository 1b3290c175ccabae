"""Every public post-processor of ratings, and every model of ratings, for tests of all with all.

Each call gives figures that cannot depend on the order of the rows, the ids, or on whether like
pairs are written out or counted. A simulation gives its means with their standard errors.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import wearline as wl
from tests.support import DRAWS, HAZARDS, SCALE
from wearline import diagnostics, forecast, risk, terms, voi

SHARED = {"formula": "~ load", "effects": "shared"}
FIELD = {"coords": ["lon", "lat"], "basis": 3}
MOVES = {9: [8, 7], 8: [9, 7], 7: [8, 6]}
ORIGIN, WORST = 2020, SCALE[-1]


def network():
    """60 simulated assets on 6 routes, at uneven dates. The first five have left."""
    rng = np.random.default_rng(0)
    assets = pd.DataFrame({"load": rng.normal(size=60), "salt": rng.binomial(1, 0.4, 60)})
    assets = assets.assign(material=rng.choice(["steel", "timber"], 60), route=np.arange(60) % 6)
    assets["unseen"] = np.linspace(-1, 1, 6)[assets["route"]]
    effects = {"load": 0.3, "salt": 0.3, "unseen": 1}
    table = wl.simulate_inspections(
        HAZARDS, assets=assets, effects=effects, scale=SCALE, max_age=6, seed=1
    )
    turn = 100 * table["load"]
    table = table.assign(lon=135.5 + np.sin(turn) / 20, lat=34.7 + np.cos(3 * turn) / 20)
    early = table.groupby("asset").cumcount() < 2
    table.loc[table["asset"] <= "A05", ["time", "built"]] -= 10
    return table[early | (table["asset"] > "A05")].assign(
        route=lambda x: "R" + x["route"].astype(str)
    )


def read_records(table):
    return wl.read_inspections(table, asset="asset", scale=SCALE, built="built")


def repair_log(data):
    """Patches between inspections and after the last, of the assets with a high load."""
    rows = data.records[data.records["load"] > 0.8]
    return rows.assign(kind="patch", date=rows["time"] + 0.5)[["asset", "kind", "date"]]


def both_sides(data):
    sides = [wl.mixed_hazard(data, formula, group="route") for formula in ("~ 1", "~ salt")]
    return wl.copula_hazard(*sides, group="route")


OF_PAIRS = {
    "markov": lambda x: wl.markov_hazard(x, "~ center(load) + material", effects="shared"),
    "banded": lambda x: wl.markov_hazard(x, **SHARED, age_bands=[6]),
    "mixed": lambda x: wl.mixed_hazard(x, **SHARED, group="route"),
    "per_rating": lambda x: wl.mixed_hazard(x, **SHARED, group="route", per_rating=True),
    "copula": both_sides,
    "dropout": lambda x: wl.dropout_hazard(x, **SHARED, lost_at=[WORST]),
    "crossed": lambda x: wl.hazard_model(
        x, "~ load + (1 | route) + (1 | material)", effects="shared"
    ),
    "spatial": lambda x: wl.spatial_hazard(x, **SHARED, **FIELD),
    "moves": lambda x: wl.hazard_model(x, **SHARED, terms=[terms.Frailty("route")], moves=MOVES),
}
MODELS = OF_PAIRS | {
    "past": lambda x: wl.markov_hazard(x.with_history(), "~ age + just_dropped", effects="shared"),
    "repair": lambda x: wl.repair_recovery(x, **SHARED, repairs=repair_log(x)),
    "misrated": lambda x: wl.misrated_hazard(x, **SHARED),
    "weibull": lambda x: wl.weibull_hazard(x, **SHARED),
    "spatial_frailty": lambda x: wl.spatial_hazard(x, **SHARED, **FIELD, frailty=True),
    "years": lambda x: wl.hazard_model(
        x, **SHARED, terms=[terms.Years(), terms.AgeBands([6]), terms.Misrating()]
    ),
    "moves_of_records": lambda x: wl.hazard_model(
        x,
        **SHARED,
        terms=[terms.AgeBands([6]), terms.Field(**FIELD), terms.Years(), terms.Misrating()],
        moves=MOVES,
    ),
    "network": lambda x: wl.network_model(x, "~ load + (1 | route)"),
    "components": lambda x: wl.network_model({"first": x.until(2008), "second": x}, "~ load"),
    "grouped_weibull": lambda x: wl.hazard_model(
        x, **SHARED, terms=[terms.Weibull(), terms.Frailty("route"), terms.Field(**FIELD)]
    ),
    "grouped_records": lambda x: wl.hazard_model(
        x, **SHARED, terms=[terms.Frailty("route"), terms.Repairs(repair_log(x)), terms.Misrating()]
    ),
    "ageing_records": lambda x: wl.hazard_model(
        x,
        **SHARED,
        terms=[
            terms.AgeBands([6]),
            terms.Field(**FIELD),
            terms.Misrating(),
            terms.Dropout([WORST]),
        ],
    ),
}


class Simulated(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def simulated(draws):
    """The mean and the deviation along the first axis."""
    draws = np.asarray(draws, float).reshape(len(draws), -1)
    value = np.r_[draws.mean(axis=0), draws.std(axis=0)]
    return Simulated(value, np.tile(draws.std(axis=0), 2) / np.sqrt(len(draws)))


def origin(fit):
    return None if fit.data.records is None else ORIGIN


def pooled(fit, values):
    """Figures by asset as weighted sums, which change if one goes to the wrong asset."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        values = values.mean([x for x in DRAWS if x in values.dims]).transpose("asset", ...)
        values = pd.DataFrame(values.values.reshape(len(values), -1), values["asset"].values)
    latest = fit.data.latest
    rows = latest.set_axis(latest.index.astype(str)).loc[values.index.astype(str)]
    weight = rows["n"].to_numpy() if "n" in rows else np.ones(len(rows))
    return np.array([weight, weight * rows["load"]]) @ values.fillna(0).to_numpy(float)


def standing(fit):
    return {"at": fit.data.standing}


def latest(fit):
    """As last inspected. Pairs do not say how old an asset is now, so their rows are given."""
    return {"start": "latest"} | (standing(fit) if fit.data.records is None else {})


def simulate(fit):
    counts = forecast.simulate(fit, [0, 8], origin=origin(fit), draws=400, seed=1, **latest(fit))
    return simulated(counts.values.reshape(400, -1))


def shares(fit):
    asked = {"origin": origin(fit), "at": latest(fit).get("at"), "draws": 400, "seed": 1}
    return simulated(
        forecast.shares(fit, [0, 8], classes={"poor": SCALE[2:]}, **asked).values.reshape(400, -1)
    )


def inspection(fit):
    at = latest(fit).get("at")
    found = voi.inspection(fit, {"wait": {WORST: 5}, "fix": 2}, years=[1, 4], budget=7, at=at)
    return np.r_[found.total, pooled(fit, found.values).ravel()]


def priority(fit):
    ranked = risk.priority(fit, 5, poor=WORST, origin=origin(fit), at=latest(fit).get("at"))
    return pooled(fit, ranked["probability"])


def fleet(fit):
    simulator = risk.RatedFleet(fit, {"some": (5, 0.1)}, repair_cost=0.5, **latest(fit))
    plan = risk.plan_fleet(simulator, periods=1, measure=risk.Mean(), particles=1000, seed=1)
    return simulated(plan.losses.values.ravel())


WORKS = {"costs": {"renew": {7: 1, 6: 2}}, "restores": {"renew": 9}, "years": 3, "draws": 20}


def programme(fit):
    plan = risk.programme(
        fit, **WORKS, penalty={WORST: 1}, budget=6, origin=origin(fit), **latest(fit)
    )
    return simulated(np.column_stack([plan.loss, plan.shares.sel(year=3)]))


def budget_needed(fit):
    asked = {"poor": [WORST], "limit": 0, "year": 3, "paths": 100, "origin": origin(fit)}
    tried = risk.budget_needed(
        fit, **WORKS | {"costs": {"renew": {7: 1}}}, **asked, **latest(fit)
    ).tried
    return Simulated(tried["share"].to_numpy(), (tried["95%"] - tried["5%"]).to_numpy() / 33)


def inventory(fit):
    listed = fit.data.standing.drop(columns=["rating", "time"], errors="ignore")
    rows = forecast.inventory(
        fit, pd.concat([listed, listed.nlargest(1, "load").assign(asset="unseen")])
    )
    shares = forecast.condition(fit, 5, at=rows, start="latest", origin=ORIGIN, average="draw")
    return pooled(fit, shares.drop_sel(asset="unseen"))


def predictive_check(fit):
    table = diagnostics.predictive_check(fit, by="rating", draws=200).table.query("observed > 0")
    error = (table["95%"] - table["5%"] + 1) / 3.3 / np.sqrt(200)
    return Simulated(np.r_[table["observed"], table["expected"]], np.r_[0 * error, error])


def numbers(table):
    return table.select_dtypes("number").to_numpy(float)


POLICY = {"costs": {"nothing": [0, 0, 2, 30], "replace": 40}, "restores": {"replace": SCALE[0]}}
COVER = {"costs": [0, 1, 4, 15], "allowed": [1, 0.3, 0.1, 0], "components": 20, "years": 10}


def has_constant_hazards(fit):
    """Other hazards are simulated a chunk of draws at a time, each on its own random numbers."""
    try:
        forecast.intensities(fit)
    except wl.WearlineError:
        return False
    return True


def repair_policy(fit):
    policy = risk.repair_policy(fit, **POLICY, years=10, paths=200)
    if has_constant_hazards(fit):
        return numbers(policy.frontier)
    cost = simulated(policy.cost)
    planned = numbers(policy.actions).ravel()
    return Simulated(np.r_[planned, cost.value], np.r_[0 * planned, cost.error])


def insurance(fit):
    cover = risk.insurance(fit, **COVER, paths=200)
    if has_constant_hazards(fit):
        return numbers(cover.summary)
    return simulated(cover.costs.sel(cover="uninsured", year=10).transpose("path", ...))


CALLS = {
    forecast.condition: lambda x: pooled(
        x, forecast.condition(x, [0, 8], origin=origin(x), **latest(x))
    ),
    forecast.simulate: simulate,
    forecast.shares: shares,
    forecast.transition_matrix: lambda x: pooled(
        x, forecast.transition_matrix(x, 3, **standing(x))
    ),
    forecast.hazards: lambda x: pooled(x, forecast.hazards(x, **standing(x))),
    forecast.intensities: lambda x: pooled(x, forecast.intensities(x, **standing(x))),
    forecast.ends: lambda x: pooled(x, forecast.ends(x, **latest(x))["probability"]),
    forecast.expected_life: lambda x: pooled(x, np.log1p(forecast.expected_life(x, **latest(x)))),
    forecast.life_distribution: lambda x: pooled(
        x, np.log1p(forecast.life_distribution(x, quantiles=[0.5], draws=4, **latest(x)))
    ),
    forecast.hot_spots: lambda x: forecast.hot_spots(
        x, ORIGIN, coords=FIELD["coords"], draws=10
    ).network[["assets", "poor"]],
    forecast.inventory: inventory,
    forecast.rank_groups: lambda x: numbers(
        forecast.rank_groups(
            x, rating=SCALE[0] if x.posterior.get("phi", np.zeros(1)).ndim == 3 else None
        )
    ),
    forecast.treatment_effect: lambda x: forecast.treatment_effect(
        x, *({"load" if "load" in x._description.typical else "salt": k} for k in (1, 0))
    ),
    forecast.repair_gains: lambda x: numbers(forecast.repair_gains(x)),
    forecast.unseen_ratings: lambda x: numbers(forecast.unseen_ratings(x)).sum(axis=0),
    forecast.median_years: lambda x: numbers(forecast.median_years(x)),
    risk.priority: priority,
    risk.programme: programme,
    risk.budget_needed: budget_needed,
    risk.RatedFleet: fleet,
    risk.repair_policy: repair_policy,
    risk.insurance: insurance,
    voi.inspection: inspection,
    diagnostics.predictive_check: predictive_check,
    diagnostics.compare: lambda x: diagnostics.compare([x]),
    diagnostics.prior_sensitivity: lambda x: numbers(diagnostics.prior_sensitivity(x)),
}
# These take a fit, but none of ratings; or they give back its data, and no figures.
NOT_OF_RATINGS = {forecast.grades, voi.layout, voi.place, voi.timing, diagnostics.common_rows}
