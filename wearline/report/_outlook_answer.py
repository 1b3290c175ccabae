"""An outlook in plain words."""

import numpy as np

from wearline.core._errors import counted, listing
from wearline.core._fits import capabilities_of
from wearline.data.inspections._sightings import year_of
from wearline.forecast._prospect import MODEL, Prospect
from wearline.forecast._shares import unit_of
from wearline.forecast._watch import are_alike
from wearline.report import _outlook_tables
from wearline.report._answer import Answer, classes_today, joined, percent, with_range
from wearline.report._fit_answer import estimation_failure

_TIE = 0.1  # scores within this share of the model's count as level with it
_APART = (
    "Each network was fitted apart, with years of its own. If good and bad years come to all at "
    "once, the range is too narrow."
)
_PLAN = "For a list of works within a budget, run 'wearline plan'."


def answer(prospect: Prospect, lacking: str) -> Answer:
    """``lacking`` says why there is no backtest, or no forecast at all."""
    if not prospect.fits:
        counted_only = "These shares are counted in the records, and rest on no model."
        return Answer(_today(prospect), lacking, _PLAN, counted_only, True)
    trust, sound = _trust(prospect, lacking)
    advice = f"{_advice(prospect)} {_PLAN}".strip()
    return Answer(_today(prospect), _ahead(prospect), advice, trust, sound)


def _today(prospect: Prospect) -> str:
    census = prospect.census
    unit = unit_of(prospect.question.size)
    opening = "Of those" if prospect.question.size is None else f"By {unit}"
    assert census.timeline.recorded_to is not None
    sentences = [
        f"In {year_of(census.timeline.recorded_to)} the network has {census.asset_count:,.0f} "
        "assets.",
        f"{opening}, {classes_today(census, prospect.classes, unit)}",
    ]
    change = prospect.change
    if change is not None:
        name = prospect.classes.names[-1]
        sentences.append(
            f"In {change.year} that share was {percent(change.shares.iloc[-1])}. Since then "
            f"{counted(change.entered, 'asset')} became {name}, and {change.left:,} ceased to be."
        )
    return " ".join(sentences)


def _ahead(prospect: Prospect) -> str:
    last = prospect.shares.isel(condition=-1)
    text = (
        f"{last.attrs['assumes'].capitalize()}, {with_range(last.isel(year=-1), percent)} will be "
        f"{prospect.classes.names[-1]} in {prospect.year + prospect.question.years}."
    )
    if "limit" in last.attrs:
        chance = _outlook_tables.chance(last["over_limit"].values[-1])
        text += f" The chance that this is over {100 * last.attrs['limit']:g}% is {chance}."
    if prospect.share_without_trend is not None:
        moved = 100 * (float(last.isel(year=-1).mean()) - prospect.share_without_trend)
        how_far = "by under 0.1 percentage points"
        if abs(moved) >= 0.05:
            how_far = f"{'up' if moved > 0 else 'down'} by {abs(moved):.1f} percentage points"
        text += f" The share's recent trend has moved the forecast {how_far}."
    return text


def _advice(prospect: Prospect) -> str:
    if len(prospect.fits) > 1:
        highest = _outlook_tables.by_part(prospect).index[:-1][:3]
        return f"The share will be highest in {joined(highest)}."
    if not len(prospect.watch):
        return ""
    text = (
        f"Of the assets not yet {prospect.classes.names[-1]}, watch "
        f"{joined(prospect.watch.index[:3])}: they are expected to add most to that share."
    )
    if are_alike(prospect.watch):
        text += " Others come so close that the order means little."
    return text


def _trust(prospect: Prospect, untested: str) -> tuple[str, bool]:
    """The words, and whether every check passed."""
    failures = {key: estimation_failure(fit) for key, fit in prospect.fits.items()}
    failed = [key for key, text in failures.items() if text]
    sentences = []
    if failed and len(prospect.fits) > 1:
        sentences.append(f"For {listing(failed, 5)}: {failures[failed[0]]}")
    elif failed:
        sentences.append(failures[failed[0]])

    sound = not failed
    if prospect.past is None:
        sentences.append(f"This forecast has not been tested. {untested}")
    else:
        verdict, fared_well = _past_forecasts(prospect)
        sentences += verdict
        sound = sound and fared_well

    models = [capabilities_of(fit) for fit in prospect.fits.values()]
    sentences += dict.fromkeys(note for model in models for note in model.omissions)
    if len(prospect.fits) > 1:
        sentences.append(_APART)
    return " ".join(sentences), sound


def _past_forecasts(prospect: Prospect) -> tuple[list[str], bool]:
    """How they fared, and whether that was well."""
    past = prospect.past_forecasts
    gaps = 100 * (past["forecast"] - past["observed"])
    lean = ""
    if abs(gaps.mean()) > 0.6 * gaps.abs().mean():
        lean = ", mostly too high" if gaps.mean() > 0 else ", mostly too low"
    sentences = [
        f"Made in {joined(past.index.unique('origin'))}, the same forecast was off by "
        f"{gaps.abs().mean():.1f} percentage points on average{lean}, and its range held the "
        f"outcome in {past['covered'].sum()} of {counted(len(past), 'case')}."
    ]
    errors = prospect.past_errors
    # A rule must lead by more than the simulation's own error, or the seed would decide.
    wins = errors.drop(columns=MODEL).lt(errors[MODEL] * (1 - _TIE), axis=0)
    for rule in wins.columns[wins.any()]:
        horizons = _spans(list(wins.index[wins[rule]]))
        unit = "year" if horizons == "1" else "years"
        sentence = f"The simple rule '{rule}' did better {horizons} {unit} ahead"
        if rule == "nothing changes":
            sentence += f", and says {percent(prospect.census.shares(prospect.classes).iloc[-1])}"
        sentences.append(f"{sentence}.")
    beaten = wins.any(axis=1)
    if not beaten.any():
        sentences.append("None of three simple rules did clearly better.")
    return sentences, bool(past["covered"].mean() >= 0.7 and beaten.mean() <= 0.5)


def _spans(years: list[int]) -> str:
    """Such as '1 and 4 to 10'."""
    words = []
    for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1):
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else list(map(str, run))
    return joined(words)
