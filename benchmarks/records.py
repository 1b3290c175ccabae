"""The models of repairs, losses and errors, beside the plain model and R's msm.

python benchmarks/records.py [gradient] [maximum_likelihood]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import gradient_of, massachusetts, report, run, side_by_side, timed

import wearline as wl

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.models.terms.test_misrating import SCALE, panel  # noqa: E402


def models(data, formula, lost_at):
    """Every improved pair gets a repair, and one other in ten. Half of them have no date."""
    rng, time = np.random.default_rng(1), data._roles.time
    pairs = pd.concat([data.improved, data.pairs.sample(frac=0.1, random_state=1)])
    log = pairs[[data._roles.asset]].reset_index(drop=True)
    share, years = rng.random(len(log)), pairs["interval"].to_numpy()
    log["by"] = pairs[time].to_numpy() + share * years
    log = log.assign(date=log["by"].where(share < 0.5), kind=rng.choice(["a", "b"], len(log)))
    return {
        "plain": wl.markov_hazard(data, formula),
        "repairs": wl.repair_recovery(data, formula, repairs=log),
        "known losses": wl.dropout_hazard(data, formula, lost_at=lost_at),
        "unknown losses": wl.dropout_hazard(data, formula, lost_at=lost_at, lost="unknown"),
        "misrating": wl.misrated_hazard(data, formula),
    }


def gradient():
    sources = {
        "small": (wl.read_inspections(panel(4_000), asset="asset", scale=SCALE), "~ x", [7, 6]),
        "large": (wl.read_inspections(panel(40_000), asset="asset", scale=SCALE), "~ x", [7, 6]),
        "Massachusetts": (massachusetts(), "~ np.log1p(area)", [5, 4, 3]),
    }
    functions = {}
    for name, (data, formula, lost_at) in sources.items():
        columns = ["before", "after", "interval", "area" if "area" in formula else "x"]
        print(f"  {name}: {len(data)} pairs, {len(data.pairs.drop_duplicates(columns))} distinct")
        for kind, model in models(data, formula, lost_at).items():
            functions[f"{name}, {kind}"] = gradient_of(model, at_mode=False)
    seconds = side_by_side(rounds=7, seconds=0.1, **functions)
    for key, time in seconds.items():
        name, kind = key.split(", ")
        if kind != "plain":
            report(f"{key}: gradient over plain", time / seconds[f"{name}, plain"], at_most=30)
        if kind != "plain" and name == "large":
            report(f"{kind}: growth", time / seconds[f"small, {kind}"], at_most=12)


def maximum_likelihood():
    table = panel(4_000)

    def ours():
        data = wl.read_inspections(table, asset="asset", scale=SCALE)
        return wl.fit(wl.misrated_hazard(data, "~ x"), method="mle", progress=False)

    ours()  # compiles
    seconds, fit = timed(ours)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "panel.csv")
        script = ROOT / "tests/models/msm_misrated.R"
        _, maximum, theirs = subprocess.check_output(["Rscript", script, path], text=True).split()
    print(f"  wearline {seconds:.2f} s, {fit.max_log_likelihood:.4f}; msm {theirs} s, {maximum}")
    report(
        "misrating by maximum likelihood, msm over wearline", float(theirs) / seconds, at_least=20
    )


if __name__ == "__main__":
    run(globals(), gradient, maximum_likelihood)
