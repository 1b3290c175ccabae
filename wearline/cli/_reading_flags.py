"""The flags of the commands that read inspections."""

from argparse import ArgumentParser, BooleanOptionalAction

from wearline.cli import _values


def add_reading(command: ArgumentParser) -> None:
    """Give a command the flags that say which files to read, and how."""
    command.add_argument(
        "files", metavar="FILE", nargs="*", help="the table of inspections; or several, or *.csv"
    )
    command.add_argument(
        "--scale",
        type=_values.scale,
        help="ratings from best to worst; + merges them: 9,8,7,6,5,4,3+2+1+0",
    )
    _add_histories(command)
    _add_pairs(command)
    _add_inventory(command)
    _add_measure(command)
    _add_timeline(command)
    _add_opening(command)


def _add_histories(command: ArgumentParser) -> None:
    add = command.add_argument_group("a file with one row for each inspection").add_argument
    add(
        "--asset",
        type=_values.words,
        metavar="COLUMN[,…]",
        help="the asset's id (optional for pairs, or one survey)",
    )
    add("--time", metavar="COLUMN", help="when it was inspected")
    add("--rating", metavar="COLUMN", help="the rating given")
    add(
        "--built",
        type=_values.columns_or_number,
        metavar="COLUMN[,…]",
        help="when it was (re)built",
    )
    add("--from-new", choices=["single", "all", "none"], help="histories to pair with --built")
    add("--wide", action="store_true", default=None, help="ratings stand in a column for each year")
    add("--dayfirst", action=BooleanOptionalAction, help="01/02/2024 is in February")
    add("--time-format", metavar="FORMAT", help="years, months, days, excel or a strptime pattern")


def _add_pairs(command: ArgumentParser) -> None:
    add = command.add_argument_group("a file with one row for each pair").add_argument
    add("--before", metavar="COLUMN", help="the earlier rating (default: before)")
    add("--after", metavar="COLUMN", help="the later rating (default: after)")
    add("--interval", metavar="COLUMN", help="the time between (default: interval)")
    add("--interval-unit", choices=["years", "months", "days"], help="(default: years)")
    add("--weight", metavar="COLUMN", help="how many pairs the row stands for")


def _add_inventory(command: ArgumentParser) -> None:
    add = command.add_argument_group("the US National Bridge Inventory").add_argument
    add(
        "--nbi",
        nargs="+",
        metavar="FILE",
        help="its delimited files or InfoBridge's, in place of FILE",
    )
    add("--component", choices=["deck", "superstructure", "substructure", "culvert", "lowest"])


def _add_measure(command: ArgumentParser) -> None:
    add = command.add_argument_group("a measure in place of ratings").add_argument
    add(
        "--thresholds",
        type=_values.numbers,
        metavar="A,B,…",
        help="where to cut it, from best to worst",
    )
    add("--worse", choices=["above", "below"], help="needed if there is one threshold")


def _add_timeline(command: ArgumentParser) -> None:
    add = command.add_argument_group("overruling the guesses of the timeline").add_argument
    add("--today", type=float, metavar="YEAR", help="count from this date, and cut later records")
    add(
        "--standing",
        dest="standing_assets",
        metavar="all|FILE",
        help="who is in the network: all, or a table's ids",
    )


def _add_opening(command: ArgumentParser) -> None:
    add = command.add_argument_group("opening the file (inferred where that is safe)").add_argument
    add("--sheet", help="of a workbook, by name")
    add("--member", metavar="NAME", help="the file within a zip archive")
    add("--encoding", help="such as cp932")
    add("--separator", type=_values.separator, metavar="CHAR", help="\\t for a tab")
    add("--header", type=int, metavar="LINE", help="the header's line, from 1")
    add("--names", type=_values.words, metavar="A,B,…", help="the columns of a file with no header")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--missing", type=_values.words, metavar="A,B,…", help="further marks for a missing value")
