"""An outlook in plain words."""

import numpy as np

from wearline.core._errors import counted, listing
from wearline.core._fits import capabilities_of
from wearline.core._messages import joined, message_of
from wearline.data.inspections._sightings import year_of
from wearline.forecast._prospect import Prospect
from wearline.forecast._shares import unit_of
from wearline.forecast._track_record import TrackRecord, track_record
from wearline.forecast._watch import are_alike
from wearline.report import _outlook_tables
from wearline.report._document import Answer
from wearline.report._fit_answer import estimation_failure
from wearline.report._phrases import ADVICE_TO_PLAN, classes_today, enumerated, percent, with_range

_LEANS = {-1: ", mostly too low", 0: "", 1: ", mostly too high"}
_APART = (
    "Each network was fitted apart, with years of its own. If good and bad years come to all at "
    "once, the range is too narrow."
)


def answer(prospect: Prospect, lacking: str) -> Answer:
    """What an outlook says first. ``lacking`` says why it has no backtest, or no forecast."""
    if not prospect.fits:
        return Answer(
            today=_today(prospect),
            ahead=lacking,
            advice=ADVICE_TO_PLAN,
            trust="These shares are counted in the records, and rest on no model.",
            sound=True,
        )
    record = None if prospect.past is None else track_record(prospect)
    fits_are_sound = all(fit.diagnose().ok for fit in prospect.fits.values())
    return Answer(
        today=_today(prospect),
        ahead=_ahead(prospect),
        advice=joined([_advice(prospect), ADVICE_TO_PLAN]),
        trust=_trust(prospect, record, lacking),
        sound=fits_are_sound and (record is None or record.is_sound),
    )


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
    return joined([*sentences, census.timeline.about_today()])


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
        return f"The share will be highest in {enumerated(highest)}."
    if not len(prospect.watch):
        return ""
    text = (
        f"Of the assets not yet {prospect.classes.names[-1]}, watch "
        f"{enumerated(prospect.watch.index[:3])}: they are expected to add most to that share."
    )
    if are_alike(prospect.watch):
        text += " Others come so close that the order means little."
    return text


def _trust(prospect: Prospect, record: TrackRecord | None, why_untested: str) -> str:
    sentences = [_first_failure(prospect)]
    if record is None:
        sentences += ["This forecast has not been tested.", why_untested]
    else:
        sentences += [_about_past_errors(record), *_about_simple_rules(prospect, record)]
    models = [capabilities_of(fit) for fit in prospect.fits.values()]
    sentences += dict.fromkeys(note for model in models for note in model.omissions)
    if len(prospect.fits) > 1:
        sentences.append(_APART)
    return joined(sentences)


def _first_failure(prospect: Prospect) -> str:
    """The parts whose fits have findings, and the first of those; or nothing."""
    failed = [part for part, fit in prospect.fits.items() if not fit.diagnose().ok]
    if not failed:
        return ""
    failure = estimation_failure(prospect.fits[failed[0]])
    if len(prospect.fits) == 1:
        return failure
    return message_of(failure).placed(f"For {listing(failed, 5)}")


def _about_past_errors(record: TrackRecord) -> str:
    return (
        f"Made in {enumerated(record.origins)}, the same forecast was off by "
        f"{record.mean_error:.1f} percentage points on average{_LEANS[record.lean]}, and its range "
        f"held the outcome in {record.covered} of {counted(record.cases, 'case')}."
    )


def _about_simple_rules(prospect: Prospect, record: TrackRecord) -> list[str]:
    if not record.better_rules:
        return ["None of three simple rules did clearly better."]
    sentences = []
    for rule, years in record.better_rules.items():
        unit = "year" if years == [1] else "years"
        sentence = f"The simple rule '{rule}' did better {_spans(years)} {unit} ahead"
        if rule == "nothing changes":
            sentence += f", and says {percent(prospect.census.shares(prospect.classes).iloc[-1])}"
        sentences.append(f"{sentence}.")
    return sentences


def _spans(years: list[int]) -> str:
    """Some years in order, with their runs shortened, such as '1 and 4 to 10'."""
    spans = []
    for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1):
        if len(run) > 2:
            spans.append(f"{run[0]} to {run[-1]}")
        else:
            spans.extend(map(str, run))
    return enumerated(spans)
