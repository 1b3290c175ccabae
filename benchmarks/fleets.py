"""A fleet's plan at the size of Osawa and Honda's example, and the memory of a large simulation.

python benchmarks/fleets.py [plan] [simulation]
"""

import numpy as np
import pandas as pd
from harness import in_new_process, over_release, peak_gb, report, run, timed

import wearline as wl

MEASURE, RUNS = wl.risk.CVaR(0.9), 4


def plans():
    slabs = wl.risk.CorrodingSlabs()
    found = [timed(lambda k=k: wl.risk.plan_fleet(slabs, seed=k)) for k in range(RUNS)]
    risks = np.array([plan.risk for _, plan in found])
    return {
        "seconds": float(np.median([seconds for seconds, _ in found])),
        "risk": risks.mean(),
        "cv": risks.std(ddof=1) / risks.mean(),
        "stated_cv": np.mean([plan.std_error / plan.risk for _, plan in found]),
        "peak_gb": peak_gb(),
    }


def nested(outer=300, inner=400):
    """A part of the nested estimate, from which its variance and its bias are scaled."""
    slabs, rng = wl.risk.CorrodingSlabs(), np.random.default_rng(1)

    def losses():
        step = slabs.step(slabs.start(outer, rng), "generous", rng)
        copies = (np.tile(x, (inner, 1)) for x in step.particles)
        return step.loss, np.array(
            [[slabs.step(x, s, rng).loss for s in slabs.strategies] for x in copies]
        )

    seconds, (first, later) = timed(losses)

    def totals(part):
        return first + MEASURE(part, dim=2).min(axis=1)

    whole = totals(later)
    risk = MEASURE(whole)
    spread = np.std([MEASURE(rng.choice(whole, outer)) for _ in range(500)]) * np.sqrt(outer)
    # The bias falls as one over the inner size, so twenty small parts show its constant.
    coarse = np.mean([MEASURE(totals(x)) for x in np.split(later, 20, axis=2)])
    return {
        "seconds_a_pair": 2 * seconds / (outer * inner),  # for both first strategies
        "risk": risk,
        "spread": spread / risk,
        "bias": abs(coarse - risk) / risk / (20 / inner - 1 / inner),
    }


def plan():
    ours, theirs = in_new_process(plans), in_new_process(nested)
    # The cheapest split of a mean square error: two thirds to the variance, one to the bias.
    error = max(ours["cv"], ours["stated_cv"])
    outer = theirs["spread"] ** 2 / (2 / 3 * error**2)
    inner = max(theirs["bias"] / (error / np.sqrt(3)), 1 / (1 - MEASURE.level))
    print(
        f"  nested Monte Carlo needs {outer:,.0f} × {inner:,.0f} fleets for an error of {error:.4f}"
    )
    seconds = outer * inner * theirs["seconds_a_pair"]
    report("nested Monte Carlo over plan_fleet", seconds / ours["seconds"], at_least=50)
    report("peak GB", ours["peak_gb"], at_most=4)


def ten_thousand_assets():
    assets = pd.DataFrame({"x": np.random.default_rng(1).normal(size=10_000)})
    table = wl.simulate_inspections([0.3, 0.2, 0.1, 0.1], assets=assets, inspections=2, seed=1)
    data = wl.read_inspections(table, asset="asset", scale=range(1, 6))
    fit = wl.fit(wl.markov_hazard(data, "~ x"), seed=1, progress=False)
    seconds, _ = timed(lambda: wl.forecast.simulate(fit, np.arange(1, 51), draws=1000, seed=1))
    return {"seconds": seconds, "peak_gb": peak_gb()}


def simulation():
    found, ratios = over_release(ten_thousand_assets)
    report("simulation: peak GB", found["peak_gb"], at_most=1)
    report("simulation: time over the release's", ratios["seconds"], at_most=1.3)
    report("simulation: memory over the release's", ratios["peak_gb"], at_most=1.3)


if __name__ == "__main__":
    run(globals(), plan, simulation)
