"""The cost frontier beside a PyMC model that samples each inefficiency.

python benchmarks/frontier.py [sampling] [growth]
"""

import sys
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pymc as pm
from harness import gradient_of, report, run, side_by_side, timed

import wearline as wl

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.efficiency.test_frontier import FORMULA, plants

CLUSTERS = {"unit": "plant", "regime": "outsourced"}
NAMES = ["intercept", "beta", "sigma_v", "sigma_u"]


def least_ess(posterior):
    return min(float(az.ess(posterior[[name]])[name].min()) for name in NAMES)


def sampling():
    """Both with warm caches. The hand-written model's compiling is left out; wearline's is not."""
    table = plants()
    wl.fit(wl.cost_frontier(table, FORMULA, **CLUSTERS), method="mle", progress=False)
    ours, fit = timed(
        lambda: wl.fit(wl.cost_frontier(table, FORMULA, **CLUSTERS), seed=1, progress=False)
    )
    cluster, x = (
        table.groupby(list(CLUSTERS.values())).ngroup().to_numpy(),
        np.log(table[["output", "wage"]].to_numpy()),
    )
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 5, shape=2)
        u = pm.HalfNormal("u", pm.LogNormal("sigma_u", -1.5, 1), shape=int(cluster.max()) + 1)
        mean = pm.Normal("intercept", 2, 5) + beta[0] * x[:, 0] + beta[1] * x[:, 1] + u[cluster]
        pm.Normal(
            "y", mean, pm.LogNormal("sigma_v", -2, 1), observed=np.log(table["cost"].to_numpy())
        )
    compiled = nutpie.compile_pymc_model(model)
    theirs, trace = timed(
        lambda: nutpie.sample(compiled, chains=4, tune=500, seed=1, progress_bar=False)
    )
    sizes = least_ess(fit.posterior), least_ess(trace.posterior)
    print(f"  ESS {sizes[0]:,.0f} in {ours:.1f} s; sampling u: {sizes[1]:,.0f} in {theirs:.1f} s")
    report(
        "effective draws a second, over sampling u",
        sizes[0] / ours / (sizes[1] / theirs),
        at_least=10,
    )


def growth():
    small, large = (
        gradient_of(wl.cost_frontier(plants(n), FORMULA, **CLUSTERS)) for n in (1322, 13_220)
    )
    seconds = side_by_side(rounds=7, small=small, large=large)
    report(
        "gradient, growth with ten times the plants",
        seconds["large"] / seconds["small"],
        at_most=12,
    )


if __name__ == "__main__":
    run(globals(), sampling, growth)
