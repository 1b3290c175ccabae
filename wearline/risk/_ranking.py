"""From the chance of each asset's failure to a ranking of the bridges."""

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import DataWarning, WearlineError, listing, warn
from wearline.core._labels import interval_ends, interval_names, interval_tails
from wearline.risk._faults import FaultTree

NO_RECORD = "no usable record"


def ranking(
    assets: pd.DataFrame,
    each: Floats,
    unrated: set[str],
    tree: FaultTree | None,
    top: int,
    level: float,
) -> pd.DataFrame:
    """The table that `priority` returns.

    Parameters
    ----------
    assets
        Each one's ``bridge``, ``member``, ``event`` and ``weight``; its ``chance`` of failure, or
        NaN; and why it is ``absent``, if it is.
    each
        The chance under each draw, as (draw, asset).
    unrated
        Further bridges to list, of which there is no record.
    """
    bridges = pd.Index(sorted({*assets["bridge"], *unrated}), name="bridge")
    names = list(assets["event"].unique())
    tree = tree or FaultTree({"(top)": ("or", names)})
    odd = sorted({*names} ^ {*tree.events})
    if odd:
        raise WearlineError(
            f"The tree and the assets must have the same events, and only one has {listing(odd)}."
        )
    forecast = assets[assets["chance"].notna()]
    events = _events(forecast, each, bridges, names)
    risk = tree.probability(events)
    known = bridges.isin(forecast["bridge"])
    # Where frailties were drawn, the mean over the draws is a little off each asset's exact
    # chance. That error is known, and is taken out.
    means = np.stack([assets["chance"].to_numpy(), each.mean(axis=0)])
    exact, drawn = tree.probability(_events(forecast, means, bridges, names)).T
    probability = (risk.mean(axis=1) + (exact - drawn)).clip(0, 1)

    weight = assets.groupby("bridge")["weight"].max().reindex(bridges).to_numpy() * known
    ahead, tied = _places(risk, np.nan_to_num(weight))
    result = pd.DataFrame({"probability": probability}, bridges)
    result[interval_names(level)] = interval_ends(risk.T, level)
    for name, share in zip(interval_names(level), interval_tails(level), strict=True):
        result[f"rank {name}"] = _rank_quantile(ahead, tied, share)
    result["p_top"] = ((top - ahead) / tied).clip(0, 1).mean(axis=1)
    result["driver"] = _drivers(assets, tree, events, risk, bridges)
    result = result.where(pd.Series(known, bridges), axis=0)
    result["note"] = _notes(assets, bridges, names)
    count = int((result["note"] == NO_RECORD).sum())
    if count:
        warn(
            f"{count:,} of {len(known):,} bridges have no usable record, and come last.",
            DataWarning,
        )
    result = result.assign(weight=weight).sort_values("probability", ascending=False, kind="stable")
    weight = result.pop("weight").where(result["probability"].notna())
    result.insert(0, "rank", np.floor(weight.cumsum() - weight + 1 + 1e-9).astype("Int64"))
    return result


def _events(
    forecast: pd.DataFrame, each: Floats, bridges: pd.Index, names: list[str]
) -> dict[str, Floats]:
    """Each event's probability as (bridge, draw). Several assets count as any of them."""
    events = {}
    for name in names:
        rows = forecast[forecast["event"] == name]
        safe = np.ones((len(bridges), len(each)))
        survive = 1 - each[:, rows.index].T.clip(0, 1)
        np.multiply.at(safe, bridges.get_indexer(rows["bridge"]), survive)
        events[name] = 1 - safe
    return events


def _places(risk: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """As (bridge, draw): how many bridges are at more risk, and how many at the same."""
    ahead, tied = np.empty((2, *risk.shape))
    for draw, own in enumerate(risk.T):
        place = np.unique(-own.round(14), return_inverse=True)[1]
        sizes = np.bincount(place, weight)
        ahead[:, draw] = (sizes.cumsum() - sizes)[place]
        tied[:, draw] = sizes[place]
    return ahead, tied.clip(1e-9)


def _rank_quantile(ahead: Floats, tied: Floats, share: float) -> Floats:
    """By bisection. Bridges that tie are as likely to take any of their places."""
    low = np.floor(ahead.min(axis=1))
    high = np.ceil((ahead + tied).max(axis=1))
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        reached = ((middle[:, None] - ahead) / tied).clip(0, 1).mean(axis=1) >= share - 1e-12
        low = np.where(reached, low, middle)
        high = np.where(reached, middle, high)
    return high


def _drivers(
    assets: pd.DataFrame,
    tree: FaultTree,
    events: dict[str, Floats],
    risk: Floats,
    bridges: pd.Index,
) -> pd.Series:
    """For each bridge, the member whose repair would lower its risk most."""
    relief = {}
    for member, own in assets.groupby("member")["event"].unique().items():
        # Where several members are sure to fail, none helps alone, and the likeliest is named.
        relief[member] = (risk - tree.probability(events | dict.fromkeys(own, 0))).mean(axis=1)
        relief[member] += 1e-9 * np.max([events[x].mean(axis=1) for x in own], axis=0)
    return pd.DataFrame(relief, bridges).idxmax(axis=1)


def _notes(assets: pd.DataFrame, bridges: pd.Index, names: list[str]) -> list[str]:
    """What each bridge's figure lacks, or why it has none."""
    seen: dict[str, set[str]] = {}
    lost: dict[str, set[str]] = {}
    for bridge, event, chance in assets[["bridge", "event", "chance"]].to_numpy():
        (lost if np.isnan(chance) else seen).setdefault(bridge, set()).add(event)
    absent = assets[assets["absent"] != ""].groupby("bridge")["absent"].first().to_dict()

    def note(bridge: str) -> str:
        if bridge not in seen:
            return absent.get(bridge, NO_RECORD)
        missing = sorted({*names} - seen[bridge] | lost.get(bridge, set()))
        return f"without {listing(missing)}" if missing else ""

    return [note(bridge) for bridge in bridges]
