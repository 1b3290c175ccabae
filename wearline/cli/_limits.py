"""The limits of the flags' values. They are checked before any file is read."""

import math
from argparse import Namespace

from wearline.cli._flags import flag_of
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count

MOST_YEARS = 500
MOST_YEARS_OF_AN_OUTLOOK = 200
PLANNED_YEARS = 20

_EXAMPLES_OF_SHARES = {"limit": 0.1, "target": 0.05, "discount_rate": 0.04}
_LEAST_COUNTS = {"seed": 0, "workers": 1, "target_year": 1, "inspect": 0}


def check_options(options: Namespace) -> None:
    """Raise at the first flag whose value is beyond its limits."""
    for name, value in vars(options).items():
        if value is None:
            continue
        if name == "years":
            _check_years(value, options.command)
        elif name == "level":
            _check_level(value)
        elif name == "failure_cost":
            check_number(flag_of(name), value)
        elif name in _EXAMPLES_OF_SHARES:
            _check_share(name, value)
        elif name in _LEAST_COUNTS:
            check_count(flag_of(name), value, least=_LEAST_COUNTS[name])


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise WearlineError(f"--level must lie strictly between 0 and 1, such as 0.9, not {level}.")


def _check_share(name: str, share: float) -> None:
    example = _EXAMPLES_OF_SHARES[name]
    if not 0 <= share <= 1:
        raise WearlineError(
            f"{flag_of(name)} must be a share from 0 to 1, such as {example:g} for {example:.0%}, "
            f"not {share:g}."
        )


def _check_years(years: float, command: str) -> None:
    least = 1 if command in ("outlook", "plan") else 0
    most = MOST_YEARS_OF_AN_OUTLOOK if command == "outlook" else MOST_YEARS
    if not least <= years <= most:
        raise WearlineError(
            f"--years must be from {least} to {most}, not {years:g}. It is a number of years from "
            "now, such as 10, and not a calendar year."
        )


def planned_years(options: Namespace) -> int:
    """The horizon of a plan, once the budgets and the year of the limit are known to fit it."""
    budgets = options.budget
    if not all(math.isfinite(amount) and amount >= 0 for amount in budgets):
        raise WearlineError("--budget must be an amount of 0 or more, or one for each year.")
    years = options.years or (len(budgets) if len(budgets) > 1 else PLANNED_YEARS)
    _check_years(years, "plan")
    if len(budgets) not in (1, years):
        raise WearlineError(
            f"--budget has {len(budgets)} amounts, and --years is {years}. Give one amount for "
            "every year, or one for all."
        )
    if options.target_year is not None and options.limit is None:
        raise WearlineError("--target-year is the year of a --limit. Give both, or neither.")
    if (options.target_year or 0) > years:
        raise WearlineError(
            f"--target-year {options.target_year} lies past the horizon of {years} years. It is a "
            "number of years from now. Lower it, or raise --years."
        )
    return years
