"""Draw docs/figures/massachusetts.png: a forecast from 2006, against what the inventory showed.

python benchmarks/massachusetts_chart.py
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.ticker import MultipleLocator, PercentFormatter
from network import LAPLACE
from shares import records

import wearline as wl

ORIGIN = 2006
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "massachusetts.png"
FANS = {"model": ("wearline", "#0072B2"), "counting": ("Counting", "#D55E00")}


def draw(past):
    """The forecasts and their outcomes are of the bridges that were rated at the origin too."""
    figure, panels = plt.subplots(1, 2, figsize=(8.4, 3.5), layout="constrained")
    titles = {"good": "Good (lowest rating 7 to 9)", "poor": "Poor (lowest rating 4 or less)"}
    for ax, (condition, title) in zip(panels, titles.items(), strict=True):
        known = past.record.loc[:ORIGIN, condition]
        ax.plot(known, "o-", color="black", markersize=4, label="Records that were fitted")
        for model, (label, colour) in FANS.items():
            own = past.shares.xs((model, ORIGIN, condition), level=["model", "origin", "condition"])
            years = [ORIGIN, *(ORIGIN + own.index)]
            mean, low, high = ([known[ORIGIN], *own[x]] for x in ("forecast", "5%", "95%"))
            ax.plot(years, mean, color=colour, label=f"{label}, with 90% band")
            ax.fill_between(years, low, high, color=colour, alpha=0.18, linewidth=0)
        ax.plot(years[1:], own["observed"], "ko", mfc="white", markersize=5, label="What happened")
        ax.set(title=title, ylim=(0, 1.05 * ax.get_ylim()[1]), xticks=range(2000, 2017, 4))
        ax.yaxis.set_major_locator(MultipleLocator(0.05))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    panels[0].set_ylabel("Share of Massachusetts' bridges")
    layout = {"loc": "outside lower center", "ncols": 4, "fontsize": "small", "frameon": False}
    figure.legend(*ax.get_legend_handles_labels(), **layout)
    return figure


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    asked = {"origins": [ORIGIN], "years": range(1, 11), "classes": "federal", "workers": 1}
    bridges = records("Massachusetts complete")
    past = wl.studies.backtest(bridges, wl.network_model, **asked, component="lowest", **LAPLACE)
    print(past.shares.xs(10, level="horizon").round(3).to_string())
    print(past.shares["covered"].groupby(["model", "condition"]).sum().unstack())
    draw(past).savefig(FIGURE, dpi=110, metadata={"Software": None})
