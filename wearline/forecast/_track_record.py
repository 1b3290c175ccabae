"""How an outlook's past forecasts fared, against what came and against simple rules."""

from typing import NamedTuple

from wearline.forecast._prospect import MODEL, Prospect

# A rule must lead by more than the simulation's own error, or the seed would decide.
_LEAST_LEAD = 0.1  # as a share of the model's score
_LEANING = 0.6  # the share of the mean error that must lie to one side
_LEAST_COVERAGE = 0.7


class TrackRecord(NamedTuple):
    """The past forecasts of the last class's share.

    Attributes
    ----------
    origins
        The years in which they were made.
    mean_error
        In percentage points, to either side.
    lean
        1 if they were mostly too high, -1 if mostly too low, and else 0.
    cases, covered
        How many there were, and how many held the outcome within their range.
    better_rules
        Each simple rule that did clearly better, with the years ahead at which it did.
    is_sound
        Whether most ranges held, and no rule did better at half the horizons or more.
    """

    origins: list[int]
    mean_error: float
    lean: int
    cases: int
    covered: int
    better_rules: dict[str, list[int]]
    is_sound: bool


def track_record(prospect: Prospect) -> TrackRecord:
    """Judge the backtest of an outlook that has one."""
    past = prospect.past_forecasts
    gaps = 100 * (past["forecast"] - past["observed"])
    mean_error = float(gaps.abs().mean())
    lean = 0
    if abs(gaps.mean()) > _LEANING * mean_error:
        lean = 1 if gaps.mean() > 0 else -1

    errors = prospect.past_errors
    wins = errors.drop(columns=MODEL).lt(errors[MODEL] * (1 - _LEAST_LEAD), axis=0)
    share_beaten = wins.any(axis=1).mean()
    return TrackRecord(
        origins=list(past.index.unique("origin")),
        mean_error=mean_error,
        lean=lean,
        cases=len(past),
        covered=int(past["covered"].sum()),
        better_rules={rule: list(wins.index[wins[rule]]) for rule in wins.columns[wins.any()]},
        is_sound=bool(past["covered"].mean() >= _LEAST_COVERAGE and share_beaten <= 0.5),
    )
