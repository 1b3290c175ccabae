"""The results on real data that the manual quotes.

python benchmarks/findings.py [copula] [repairs] [dropout] [misrating] [weibull] [counting]
"""

import warnings

import pandas as pd
from harness import data_file, massachusetts, run, sewers

import wearline as wl

OPTIONS = {"seed": 1, "progress": False}


def show(*results):
    with pd.option_context("display.width", 160, "display.max_columns", 20, "display.precision", 3):
        print(*results, sep="\n", flush=True)


def copula():
    sides = massachusetts("deck"), massachusetts("superstructure")
    for family in ("gumbel", "gaussian"):
        show(wl.fit(wl.copula_hazard(*sides, group="bridgeID", copula=family), **OPTIONS))
    show(wl.studies.compare_copulas(*sides, group="bridgeID", progress=False))


def repairs():
    visits = wl.read_table(data_file("ltpp_roughness.csv"))
    section = ["STATE_CODE", "SHRP_ID"]
    data = wl.read_inspections(
        visits,
        asset=section,
        time="VISIT_DATE",
        rating="MEAN_IRI",
        scale=[1, 2, 3, 4],
        thresholds=[1.0, 1.5, 2.7],
    )
    visits = visits.sort_values("VISIT_DATE")
    steps = visits.groupby(section, observed=True)["CONSTRUCTION_NO"].diff().fillna(0)
    log = visits.loc[visits.index.repeat(steps.clip(0).astype(int))].assign(kind="any")
    log = wl.read_repairs(log, asset=section, date=None, by="VISIT_DATE")
    fit = wl.fit(wl.repair_recovery(data, repairs=log), **OPTIONS)
    show(log, fit.data, fit.diagnose(), wl.studies.beside_plain(fit, progress=False))
    show(wl.forecast.repair_gains(fit))
    return fit


def dropout():
    for lost_at, lost in (
        ([8, 7, 6, 5, 4, 3], "improved"),
        ([5, 4, 3], "improved"),
        ([5, 4, 3], "unknown"),
    ):
        fit = wl.fit(wl.dropout_hazard(massachusetts(), lost_at=lost_at, lost=lost), **OPTIONS)
        table = wl.studies.beside_plain(fit, progress=False).filter(regex="life|retention", axis=0)
        show(fit.data.report.notes, fit.diagnose(), table)


def misrating():
    for limit in (2, 1):
        fit = wl.fit(wl.misrated_hazard(massachusetts(), max_improvement=limit), **OPTIONS)
        show(
            fit.data.report.notes, fit.diagnose(), fit.summary().filter(regex="life|error", axis=0)
        )


def weibull():
    data = sewers(scale=[6, 5, 4, 3, [2, 1]])
    model = wl.weibull_hazard(data, "~ pipe_length", effects="shared")
    fit = wl.fit(model, **OPTIONS, draws=300, tune=200)
    markov = wl.markov_hazard(fit.data, "~ pipe_length", effects="shared")
    estimates = [wl.fit(x, method="mle", **OPTIONS) for x in (model, markov)]
    show(fit.data, fit, *estimates)
    for one in estimates:
        show(wl.forecast.condition(one, [5, 20, 50, 100]).squeeze().to_pandas())


def counting():
    data = wl.read_pairs(data_file("nyc_decks.csv"), scale=[1, 2, 3, 4, [5, 6, 7]], asset="bridge")
    found = wl.studies.compare_estimators(data, robustness=True, **OPTIONS)
    show(found.life, *found.notes["warning"][:3], (data.pairs["interval"] >= 2.5).sum())
    show(
        wl.studies.pairs_needed(data, "~ x1", **OPTIONS), wl.studies.assets_needed(data, **OPTIONS)
    )
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.FitWarning)  # each diagnosis is printed
    run(globals(), copula, repairs, dropout, misrating, weibull, counting)
