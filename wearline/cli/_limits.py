"""The limits of the flags' values. They are checked before any file is read."""

import math
from argparse import Namespace

from wearline.core._errors import WearlineError

MOST_YEARS = 500
MOST_YEARS_OF_AN_OUTLOOK = 200
PLANNED_YEARS = 20

_SHARES = {"limit": 0.1, "target": 0.05, "discount_rate": 0.04}  # each with an example
_LEAST_COUNTS = {"seed": 0, "workers": 1, "target_year": 1}


def check_options(options: Namespace) -> None:
    """Raise at the first flag whose value is beyond its limits."""
    given = {name: value for name, value in vars(options).items() if value is not None}
    if "years" in given:
        _check_years(given["years"], options.command)
    for name in _SHARES.keys() & given.keys():
        if not 0 <= given[name] <= 1:
            raise WearlineError(
                f"{_flag(name)} must be a share from 0 to 1, such as {_SHARES[name]:g} for "
                f"{_SHARES[name]:.0%}, not {given[name]:g}."
            )
    for name in _LEAST_COUNTS.keys() & given.keys():
        if given[name] < _LEAST_COUNTS[name]:
            raise WearlineError(
                f"{_flag(name)} must be a whole number of at least {_LEAST_COUNTS[name]}, not "
                f"{given[name]}."
            )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _check_years(years: float, command: str) -> None:
    least = 1 if command in ("outlook", "plan") else 0
    most = MOST_YEARS_OF_AN_OUTLOOK if command == "outlook" else MOST_YEARS
    if not least <= years <= most:
        raise WearlineError(
            f"--years must be from {least} to {most}, not {years:g}. It is a number of years from "
            "now, such as 10, and not a calendar year."
        )


def planned_years(options: Namespace) -> int:
    """The horizon of a plan, once the budgets and the target are known to fit it."""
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
    if options.target_year is not None and options.target is None:
        raise WearlineError("--target-year is the year of a --target. Give both, or neither.")
    if (options.target_year or 0) > years:
        raise WearlineError(
            f"--target-year {options.target_year} lies past the horizon of {years} years. It is a "
            "number of years from now. Lower it, or raise --years."
        )
    return years
