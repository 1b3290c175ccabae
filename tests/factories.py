"""A small model of simulated data from every factory, and one figure from each one's fit."""

import numpy as np
import pandas as pd

import wearline as wl
from tests import networks
from tests.support import SCALE, records


def small_models():
    """By name, a function that makes the model."""
    table, rng = records(40), np.random.default_rng(0)
    data = wl.read_inspections(table, asset="asset", scale=SCALE, built="built")
    log = data.pairs[:30:3].assign(kind="patch", date=np.nan, by=lambda x: x["time"] + 0.5)
    rows = pd.DataFrame({"unit": np.repeat(range(12), 3), "x": rng.uniform(0, 10, 36)})
    rows["y"] = rng.normal(10 - 0.3 * rows["x"] + rng.exponential(0.5, 36), 0.1)
    shared = {"formula": "~ load", "effects": "shared"}
    field, turn = {"coords": ["lon", "lat"], "basis": 3}, table["built"] * 100
    places = table.assign(lon=135.5 + np.sin(turn) / 20, lat=34.7 + np.cos(3 * turn) / 20)
    placed = wl.read_inspections(places, asset="asset", scale=SCALE, built="built")
    bridges = networks.example(30).query("year > 2018")
    return {
        "markov": lambda: wl.markov_hazard(data, "~ center(load) + material", effects="shared"),
        "banded": lambda: wl.markov_hazard(data, **shared, age_bands=[6]),
        "past": lambda: wl.markov_hazard(
            data.with_history(), "~ age + just_dropped", effects="shared"
        ),
        "mixed": lambda: wl.mixed_hazard(data, **shared, group="asset"),
        "copula": lambda: wl.copula_hazard(data, data.until(2005), group="asset"),
        "repair": lambda: wl.repair_recovery(data, **shared, repairs=log),
        "dropout": lambda: wl.dropout_hazard(data, **shared, lost_at=[6]),
        "misrated": lambda: wl.misrated_hazard(data, **shared),
        "weibull": lambda: wl.weibull_hazard(data, **shared),
        "spatial": lambda: wl.spatial_hazard(placed, **shared, **field),
        "spatial_frailty": lambda: wl.spatial_hazard(placed, **shared, **field, frailty=True),
        "combined": lambda: wl.hazard_model(
            placed,
            "~ load + (1 | material) + (1 | asset)",
            terms=[
                wl.terms.Field(**field),
                wl.terms.AgeBands([6]),
                wl.terms.Repairs(log),
                wl.terms.Misrating(),
                wl.terms.Dropout([6]),
            ],
            effects="shared",
        ),
        "years": lambda: wl.hazard_model(data, **shared, terms=[wl.terms.Years()]),
        "moves": lambda: wl.hazard_model(data, **shared, moves="any"),
        "network": lambda: wl.network_model(networks.read(bridges), "~ (1 | coastal)"),
        "components": lambda: wl.network_model(networks.both(bridges), "~ coastal"),
        "frontier": lambda: wl.cost_frontier(rows, "y ~ x", unit="unit"),
        "field": lambda: wl.gaussian_field(rows, "y ~ 1", coords="x"),
        "trend": lambda: wl.smooth_trend(rows, unit="unit", age="x", value="y"),
    }


def figure(fit):
    """The mean life, the mean share in a rating, or the mean prediction."""
    if isinstance(fit.data, pd.DataFrame):
        return float(fit.predict(fit.data).mean())
    fit = fit.side(list(fit.data)[-1]) if isinstance(fit.data, dict) else fit
    if "rating_year_effect" in fit.posterior:
        return float(wl.forecast.condition(fit, 5, start="latest").sel(rating=6).mean())
    return float(wl.forecast.expected_life(fit).mean())
