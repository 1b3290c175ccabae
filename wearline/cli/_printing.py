"""The main job's results as text."""

import pandas as pd

import wearline as wl


def life_table(fit: "wl.Fit") -> str:
    """The years in each rating and the expected life, with 90% intervals."""
    summary, ratings = fit.summary(level=0.9), fit.data.ratings
    rows = {f"stay[{label}]": f"in rating {label}" for label in ratings[:-1]}
    rows["life"] = f"expected life, {ratings[0]} to {ratings[-1]}"
    centre = "estimate" if fit.method == "mle" else "mean"
    table = summary.loc[list(rows), [centre, "5%", "95%"]].set_axis(pd.Index(rows.values()))
    about = wl.forecast.expected_life(fit, until=ratings[0], draws=1).attrs["at"]
    text = table.to_string(float_format="{:.1f}".format, na_rep="n/a", col_space=8)
    return f"Years for {about}\n{text}"


def group_table(fit: "wl.Fit") -> str:
    """How much the groups differ, and the fastest of them."""
    phi = fit.summary(level=0.9).loc["phi"]
    ranking = wl.forecast.rank_groups(fit)
    return (
        f"Frailties of {len(ranking):,} groups: phi {phi.iloc[1]:.3g} ({phi['5%']:.3g} to "
        f"{phi['95%']:.3g}); the larger, the more alike. The fastest:\n"
        + ranking.head(5).to_string(float_format="{:.2f}".format)
    )


def risk_lines(fit: "wl.Fit", years: float, level: float, seed: int) -> str:
    """The number of assets in the worst rating after some years, and its tail."""
    data, worst = fit.data, fit.data.ratings[-1]
    if data.records is None:
        origin, when = None, f"{years:g} years after their last inspection"
    else:
        origin = float(data.records[data._roles.time].max())
        when = f"{years:g} years after {origin:.6g}"
    futures = wl.forecast.simulate(fit, [0, years], origin=origin, seed=seed)
    now, then = (futures.sel(rating=worst).isel(year=k) for k in (0, 1))
    total = float(futures[0, 0, 0].sum())
    lines = [
        f"Assets in rating {worst}, of {total:,.0f}, {when}, with no repairs",
        f"expected {float(then.mean()):,.0f} (now {float(now.mean()):,.0f}), "
        f"VaR {100 * level:g}% {float(wl.risk.var(then, level)):,.0f}, "
        f"CVaR {100 * level:g}% {float(wl.risk.cvar(then, level)):,.1f}",
    ]
    if data._roles.asset is None:
        lines.append("Each pair counts as one asset, since no --asset column was named.")
    if fit.method == "mle":
        lines.append("This leaves out the uncertainty of the estimates; --method nuts counts it.")
    return "\n".join(lines)


def inspection_list(fit: "wl.Fit", years: float, failure: float, count: int) -> pd.DataFrame:
    """The assets whose inspection next year is worth most, in repairs."""
    worst = (
        wl.forecast.transition_matrix(fit, years, draws=200).isel(after=-1).mean(["chain", "draw"])
    )
    if worst.isnull().any():
        return pd.DataFrame(columns=["rating", "value", "otherwise"])
    costs = {"wait": failure * worst.values, "repair": 1}
    best = wl.voi.inspection(fit, costs, years=1, error=0.1, budget=count).best
    found = {"rating": fit.data.latest["rating"].reindex(best.index), "value": best["value"]}
    return pd.DataFrame(found | {"otherwise": best["action"]})


def inspection_lines(fit: "wl.Fit", years: float, failure: float, count: int) -> str:
    """That list, with what it rests on."""
    best, worst = inspection_list(fit, years, failure, count), fit.data.ratings[-1]
    return (
        f"Inspect next year, if a repair costs 1, reaching rating {worst} within {years:g} years "
        f"costs {failure:g},\nand one rating in ten is off by one\n"
        + (best.to_string(float_format="{:.3f}".format) if len(best) else "nothing")
    )
