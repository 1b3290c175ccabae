"""The command line's grammar."""

import argparse
import re
from typing import Any, NoReturn

from wearline import __version__
from wearline.cli._budgets import budgets


class Parser(argparse.ArgumentParser):
    """One that ends a mistake with one line. The root has a parser for each of its ``commands``."""

    commands: dict[str, argparse.ArgumentParser]

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when another flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wearline: {message}. See '{self.prog} --help'.\n")


def scale(text: str) -> list[list[int | float | str]]:
    """Ratings from text such as ``9,8,7+6``."""
    return [[_label(x.strip()) for x in group.split("+")] for group in text.split(",")]


def _label(text: str) -> int | float | str:
    if text.removeprefix("-").isdecimal():
        return int(text)
    return float(text) if text.removeprefix("-").replace(".", "", 1).isdecimal() else text


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _numbers(text: str) -> list[float]:
    try:
        return list(map(float, _words(text)))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers between commas") from None


def _columns_or_number(text: str) -> list[str] | float:
    return _words(text) if isinstance(label := _label(text), str) else label


def _editions(text: str) -> list[int]:
    if not re.fullmatch(r"\d{4}(-\d{4})?(,\d{4}(-\d{4})?)*", text := text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"{text!r} is not years, such as 2005-2024 or 2008,2012")
    return [x for part in text.split(",") for x in range(int(part[:4]), int(part[-4:]) + 1)]


def _classes(text: str) -> str | dict[str, list[int | float | str]]:
    if text != "federal" and not all("=" in part for part in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not federal, or such as good=9+8,poor=4+3")
    named = (part.split("=", 1) for part in text.split(","))
    return text if text == "federal" else {name.strip(): scale(own)[0] for name, own in named}


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "files", metavar="FILE", nargs="*", help="the table of inspections; or several, or *.csv"
    )
    command.add_argument(
        "--scale", type=scale, help="ratings from best to worst; + merges them: 9,8,7,6,5,4,3+2+1+0"
    )
    add = command.add_argument_group("a file with one row for each inspection").add_argument
    add(
        "--asset",
        type=_words,
        metavar="COLUMN[,…]",
        help="the asset's id (optional for pairs, or one survey)",
    )
    add("--time", metavar="COLUMN", help="when it was inspected")
    add("--rating", metavar="COLUMN", help="the rating given")
    add("--built", type=_columns_or_number, metavar="COLUMN[,…]", help="when it was (re)built")
    add("--from-new", choices=["single", "all", "none"], help="histories to pair with --built")
    add("--wide", action="store_true", default=None, help="ratings stand in a column for each year")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2024 is in February")
    add("--time-format", metavar="FORMAT", help="years, months, days, excel or a strptime pattern")

    add = command.add_argument_group("a file with one row for each pair").add_argument
    add("--before", metavar="COLUMN", help="the earlier rating (default: before)")
    add("--after", metavar="COLUMN", help="the later rating (default: after)")
    add("--interval", metavar="COLUMN", help="the time between (default: interval)")
    add("--interval-unit", choices=["years", "months", "days"], help="(default: years)")
    add("--weight", metavar="COLUMN", help="how many pairs the row stands for")

    add = command.add_argument_group("the US National Bridge Inventory").add_argument
    add(
        "--nbi",
        nargs="+",
        metavar="FILE",
        help="its delimited files or InfoBridge's, in place of FILE",
    )
    add("--component", choices=["deck", "superstructure", "substructure", "culvert", "lowest"])

    add = command.add_argument_group("a measure in place of ratings").add_argument
    add("--thresholds", type=_numbers, metavar="A,B,…", help="where to cut it, from best to worst")
    add("--worse", choices=["above", "below"], help="needed if there is one threshold")

    add = command.add_argument_group("overruling the guesses of the timeline").add_argument
    add("--today", type=float, metavar="YEAR", help="count from this date, and cut later records")
    add(
        "--standing",
        dest="standing_assets",
        metavar="all|FILE",
        help="who is in the network: all, or a table's ids",
    )

    add = command.add_argument_group("opening the file (inferred where that is safe)").add_argument
    add("--sheet", help="of a workbook, by name")
    add("--member", metavar="NAME", help="the file within a zip archive")
    add("--encoding", help="such as cp932")
    add("--separator", type=lambda x: x.replace("\\t", "\t"), metavar="CHAR", help="\\t for a tab")
    add("--header", type=int, metavar="LINE", help="the header's line, from 1")
    add("--names", type=_words, metavar="A,B,…", help="the columns of a file with no header")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--missing", type=_words, metavar="A,B,…", help="further marks for a missing value")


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
        "--years", type=float, help="the horizon, up to 500 (default: 10, or a saved outlook's)"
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
    _add_reading(command)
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
        type=_words,
        metavar="MD[,…]",
        help=f"fetch FHWA's files, or 'all'; --component is then {component} by default",
    )
    add("--editions", type=_editions, metavar="FIRST-LAST", help="their years, as in 2005-2024")
    add("--folder", metavar="PATH", help="where to keep them (default: the user's caches)")

    group = command.add_argument_group("the question")
    add = group.add_argument
    add("--size", metavar="COLUMN", help="count assets by this, such as an area (NBI: deck_area)")
    add("--classes", type=_classes, help="federal, or such as good=9+8+7,fair=6+5,poor=4+3")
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
        "--origins", type=_editions, metavar="YEARS", help="of past forecasts (default: up to 4)"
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


def _penalty(text: str) -> dict[int | float | str, float]:
    try:
        return {_label(a.strip()): float(b) for a, b in (x.split("=") for x in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not such as 4=1,3=2") from None


def _add_plan(command: argparse.ArgumentParser) -> None:
    add = _add_network(command, "deck").add_argument
    add("--actions", metavar="FILE", help="a table with action, rating, cost and restores")
    add("--budget", type=budgets, metavar="X[;…]", help="the money a year, or for each year")
    add("--years", type=int, metavar="N", help="up to 500 (default: 20, or one for each budget)")
    add(
        "--penalty", type=_penalty, metavar="R=X,…", help="by rating (default: 1 in the last class)"
    )
    add("--discount-rate", type=float, metavar="SHARE", help="a year (default: 0.04)")
    add("--committed", metavar="FILE", help="a table with asset, action, and perhaps year and cost")
    add("--target", type=float, metavar="SHARE", help="also find the budget that gives this share")
    add("--target-year", type=int, metavar="N", help="after so many years (default: 10)")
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
    _add_reading(check)

    about = "fit a hazard model, save it, print lives and tail risk, and write a report"
    fit = commands.add_parser("fit", help=about, description=about)
    _add_reading(fit)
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
