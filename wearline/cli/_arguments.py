"""The command line's grammar."""

import argparse
from typing import Any, NoReturn

from wearline import __version__
from wearline.cli import _values
from wearline.cli._budgets import budgets
from wearline.cli._reading_flags import add_reading


class Parser(argparse.ArgumentParser):
    """A parser that tells a mistake in one line. The root has a parser for its ``commands``."""

    commands: dict[str, argparse.ArgumentParser]

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when another flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wearline: {message}. See '{self.prog} --help'.\n")


def _add_fitting(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("model and method")
    group.add_argument(
        "--formula", default="~ 1", help="covariates and groups, as in '~ age + (1 | town)'"
    )
    group.add_argument("--group", metavar="COLUMN", help="give each group its own frailty")
    group.add_argument(
        "--effects", choices=["each", "shared"], default="each", help="by rating, or one for all"
    )
    group.add_argument("--method", choices=["nuts", "metropolis", "laplace", "mle"], default="nuts")
    group.add_argument("--draws", type=int, metavar="N", help="kept in each chain (default: 1000)")
    group.add_argument("--tune", type=int, metavar="N", help="discarded first (default: 500)")
    group.add_argument("--chains", type=int, metavar="N", help="(default: 4)")
    group.add_argument("--target-accept", type=float, metavar="P", help="for NUTS (default: 0.8)")
    group.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result")


def _add_results(command: argparse.ArgumentParser, output: str) -> argparse._ArgumentGroup:
    group = command.add_argument_group("results")
    group.add_argument(
        "--years", type=float, help="how far ahead, up to 500 (default: 10, or a saved outlook's)"
    )
    group.add_argument("--level", type=float, default=0.9, help="of the CVaR (default: 0.9)")
    group.add_argument(
        "--inspect", type=int, default=5, metavar="N", help="list the N best to inspect"
    )
    group.add_argument(
        "--failure-cost",
        type=float,
        default=5,
        metavar="X",
        help="of reaching the worst rating within the horizon, in repairs (default: 5)",
    )
    group.add_argument("--title", metavar="TEXT", help="of the report (default: its file's name)")
    group.add_argument("-o", "--output", metavar="PATH", help=f"default: {output}")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    return group


def _add_network(command: argparse.ArgumentParser, component: str) -> argparse._ArgumentGroup:
    """The flags that `outlook` and `plan` share."""
    add_reading(command)
    add = command.add_argument_group("in place of FILE").add_argument
    add(
        "--example",
        nargs="?",
        const="network",
        choices=["network", "massachusetts"],
        help="bundled bridges: a simulated network (the default), or Massachusetts' real one",
    )
    add(
        "--state",
        type=_values.words,
        metavar="MD[,…]",
        help=f"fetch FHWA's files, or 'all'; --component is then {component} by default",
    )
    add("--editions", type=_values.years, metavar="FIRST-LAST", help="their years, as in 2005-2024")
    add("--folder", metavar="PATH", help="where to keep them (default: the user's caches)")

    group = command.add_argument_group("the question")
    add = group.add_argument
    add("--size", metavar="COLUMN", help="count assets by this, such as an area (NBI: deck_area)")
    add("--classes", type=_values.classes, help="federal, or such as good=9+8+7,fair=6+5,poor=4+3")
    add("--only", metavar="COLUMN", help="keep the assets with a 1 here: national_highway_system")
    add("--formula", default="~ 1", help="covariates and groups, as in '~ traffic + (1 | town)'")

    results = command.add_argument_group("results")
    either = results.add_mutually_exclusive_group()
    either.add_argument(
        "--report", metavar="PATH", help="default: FILE's name, the command's, .html"
    )
    either.add_argument("--no-report", action="store_true", help="write none")
    results.add_argument("--title", metavar="TEXT", help="of the report (default: its file's name)")
    results.add_argument(
        "--seed", type=int, metavar="N", help="the same seed gives the same result"
    )
    results.add_argument("--quiet", action="store_true", help="show no progress")
    return group


def _add_outlook(command: argparse.ArgumentParser) -> None:
    add = _add_network(command, "lowest").add_argument
    add("--years", type=int, default=10, metavar="N", help="how far ahead, up to 200 (default: 10)")
    add("--limit", type=float, metavar="SHARE", help="on the last class (federal: 0.1)")
    group = command.add_argument_group("fitting, and the backtest")
    add = group.add_argument
    add("--method", choices=["laplace", "nuts"], default="laplace")
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--origins",
        type=_values.years,
        metavar="YEARS",
        help="of past forecasts (default: up to 4)",
    )
    either("--no-backtest", action="store_true", help="make none")
    add(
        "--by",
        metavar="COLUMN",
        help="fit each part by itself, such as each state, and add them up",
    )
    add("--workers", type=int, metavar="N", help="local processes for --by (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, in place of those")
    add("-o", "--output", metavar="PATH", help="save the fit there")


def _add_plan(command: argparse.ArgumentParser) -> None:
    add = _add_network(command, "deck").add_argument
    add("--actions", metavar="FILE", help="a table with action, rating, cost and restores")
    add("--budget", type=budgets, metavar="X[;…]", help="the money a year, or for each year")
    add("--years", type=int, metavar="N", help="up to 500 (default: 20, or one for each budget)")
    add(
        "--penalty",
        type=_values.penalties,
        metavar="R=X,…",
        help="by rating (default: 1 in the last class)",
    )
    add("--discount-rate", type=float, metavar="SHARE", help="a year (default: 0.04)")
    add("--committed", metavar="FILE", help="a table with asset, action, and perhaps year and cost")
    add(
        "--limit", type=float, metavar="SHARE", help="also find the budget that keeps to this share"
    )
    add("--target", type=float, help=argparse.SUPPRESS)  # the earlier name of --limit
    add("--target-year", type=int, metavar="N", help="of that limit, from now (default: 10)")
    add = command.add_argument_group("fitting, and the list of works").add_argument
    add("--effects", choices=["each", "shared"], default="each", help="by rating, or one for all")
    add("--method", choices=["nuts", "laplace", "mle"], default="nuts")
    add("-o", "--output", metavar="PATH", help=".csv or .xlsx (default: FILE's name, _works.csv)")


def parser() -> Parser:
    """The parser of every command."""
    root = Parser(prog="wearline", description="Deterioration models from inspection records.")
    root.add_argument("--version", action="version", version=f"wearline {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    about = "read a file, and print what was used and what was set aside"
    check = commands.add_parser("check", help=about, description=about)
    check.add_argument(
        "--list", action="store_true", help="also list each row set aside, and each asset left out"
    )
    add_reading(check)

    about = "fit a hazard model, save it, print lives and tail risk, and write a report"
    fit = commands.add_parser("fit", help=about, description=about)
    add_reading(fit)
    _add_fitting(fit)
    either = _add_results(fit, "FILE's name with .nc, here").add_mutually_exclusive_group()
    either.add_argument("--report", metavar="PATH", help="default: the fit's name with .html")
    either.add_argument("--no-report", action="store_true", help="write none")

    about = "forecast the shares good, fair and poor as the network is maintained, with a backtest"
    _add_outlook(commands.add_parser("outlook", help=about, description=about))

    about = "choose this year's works within a budget, and show what the money buys"
    _add_plan(commands.add_parser("plan", help=about, description=about))

    about = "write the HTML report of a saved fit"
    report = commands.add_parser("report", help=about, description=about)
    report.add_argument("fit", metavar="FIT", help="a saved fit, of any model")
    _add_results(report, "FIT's name with .html")

    about = "refit a saved fit, and say whether the draws match"
    reproduce = commands.add_parser("reproduce", help=about, description=about)
    reproduce.add_argument("fit", metavar="FIT", help="a saved fit")
    reproduce.add_argument("--quiet", action="store_true", help="show no progress")
    root.commands = dict(commands.choices)
    return root
