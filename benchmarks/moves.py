"""Any moves, beside the one-way kernel and R's msm.

python benchmarks/moves.py [gradient] [maximum_likelihood] [calibration]
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from harness import gradient_of, report, run, side_by_side, timed

import wearline as wl

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.models.moves.panels import simulate

SCALE = range(1, 8)
MOVES = {k: [*range(1, k), *[k + 1] * (k < 7)] for k in SCALE}  # to the next worse, or any better
# Massachusetts' decks: the rates down, and each rating's total rate up, spread evenly.
DOWN, UP = [0.371, 0.142, 0.053, 0.062, 0.038, 0.098], [0.0025, 0.0029, 0.017, 0.035, 0.113, 0.251]
RATES = {(k, x): DOWN[k - 1] if x > k else UP[k - 2] / (k - 1) for k in SCALE for x in MOVES[k]}
_MSM = """
library(msm)
panel <- read.csv(commandArgs(TRUE)[1])
q <- matrix(0, 7, 7); q[lower.tri(q)] <- 0.01; q[cbind(1:6, 2:7)] <- 0.1
fit <- msm(rating ~ time, subject = asset, data = panel, qmatrix = q, covariates = ~ x + z,
           control = list(fnscale = 20000, maxit = 10000))
cat(-fit$minus2loglik / 2)
"""


def panel(assets):
    table = simulate(RATES, assets, seed=1, first=SCALE)
    return table, wl.read_inspections(table, asset="asset", scale=SCALE)


def gradient():
    small, large = panel(4_000)[1], panel(40_000)[1]
    print(
        f"  {len(small) + len(small.improved):,} pairs, all distinct; the one-way model has "
        f"{len(small):,}"
    )
    seconds = side_by_side(
        rounds=9,
        one_way=gradient_of(wl.hazard_model(small, "~ x")),
        small=gradient_of(wl.hazard_model(small, "~ x", moves=MOVES)),
        large=gradient_of(wl.hazard_model(large, "~ x", moves=MOVES)),
    )
    print("  microseconds:", {k: round(1e6 * x) for k, x in seconds.items()})
    report("27 moves over one-way", seconds["small"] / seconds["one_way"], at_most=15)
    report("growth with ten times the pairs", seconds["large"] / seconds["small"], at_most=12)


def maximum_likelihood():
    table, data = panel(4_000)

    def ours():
        return wl.fit(wl.hazard_model(data, "~ x + z", moves=MOVES), method="mle", progress=False)

    ours()
    seconds, fit = timed(ours)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "panel.csv")

        def theirs():
            try:
                return subprocess.check_output(
                    ["Rscript", "-e", _MSM, path], text=True, timeout=120 * seconds
                )
            except subprocess.TimeoutExpired:
                return "stopped unfinished"

        its_seconds, found = timed(theirs)
    print(
        f"  wearline {fit.max_log_likelihood:.3f} in {seconds:.1f} s; msm {found} in "
        f"{its_seconds:.0f} s"
    )
    report("msm over wearline", its_seconds / seconds, at_least=100)


def calibration():
    rates, terms = {(1, 2): 0.2, (1, 3): 0.05, (2, 1): 0.1, (2, 3): 0.2}, wl.terms
    table = simulate(rates, 120, seed=1, first=[1, 2], stop_at_ends=False)
    data = wl.read_inspections(
        table.assign(site=table["asset"] % 12), asset="asset", scale=[1, 2, 3], built="built"
    )
    priors = {
        "intercept": wl.Prior("Normal", mu=-2, sigma=0.5),
        "beta": wl.Prior("Normal", mu=0, sigma=0.3),
    }
    sets = {
        "alone": [],
        "with a frailty, age bands and misrating": [
            terms.Frailty("site"),
            terms.AgeBands([8]),
            terms.Misrating(),
        ],
    }
    for name, listed in sets.items():
        model = wl.hazard_model(
            data,
            "~ x",
            terms=listed,
            moves={1: [2, 3], 2: [1, 3], 3: [2]},
            priors=priors,
            effects="shared",
        )
        found = wl.studies.calibrate(model, chains=1, tune=300, draws=400, seed=1, progress=False)
        print(
            f"{name}: {'passes' if found.ok else 'FAILS'}, p = {found.p_value:.2f}; "
            f"{found.failed} failed, {found.divergent} with divergences",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    warnings.simplefilter("ignore", wl.FitWarning)  # a rare move's effect may have no peak
    run(globals(), gradient, maximum_likelihood, calibration)
