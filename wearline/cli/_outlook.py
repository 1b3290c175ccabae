"""The command ``wearline outlook``."""

import secrets
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wearline as wl
from wearline.cli._arguments import with_flags
from wearline.cli._networks import default_page, keys_of, read_network
from wearline.cli._outputs import check_holds_nothing_but_a_fit, check_output, page_path
from wearline.core._errors import WearlineError, check_count
from wearline.core.environment._tables import as_text
from wearline.data.files._table import column_of
from wearline.data.inspections._internal import scale_of
from wearline.data.inspections._yearly import Calendar, split_by
from wearline.forecast._record import LOWEST
from wearline.forecast._shares import Classes
from wearline.report._outlook import MODEL, Outlook, usual_classes
from wearline.report._page import publish
from wearline.studies._inventory import Design, backtest_inventory

_ORIGINS, _YEARS_TO_FIT = (
    4,
    5,
)  # of the backtest: how many at most, and the records before the first
_DRAWS = 100  # in each of four chains, for Laplace's approximation


def run(options: Namespace) -> None:
    """Read, fit, test on the past, forecast and report."""
    check_count("--years", options.years)
    if options.by and options.output:
        raise WearlineError("--by makes a fit for each part, and --output saves one. Leave it out.")
    source = read_network(options, LOWEST)
    first, output = (
        next(iter(source.components.values())),
        options.output and Path(options.output).expanduser(),
    )
    if output:
        check_output(output, source.files, "Saving the fit", "--output")
        check_holds_nothing_but_a_fit(output)
    named = output or default_page(source, "outlook")
    page = None if options.no_report else page_path(options.report, named, source.files, "--report")
    Calendar.of(first, "wearline outlook")
    classes = options.classes or usual_classes(scale_of(first))
    Classes.parse(classes, scale_of(first))
    size = options.size and column_of(first.records, options.size, "--size")

    networks = _networks(source.components, options.by)
    del source, first  # with --by, the parts hold all their data again
    seed = secrets.randbits(32) if options.seed is None else options.seed
    make = partial(wl.network_model, formula=options.formula)
    settings: dict[str, Any] = {
        "method": options.method,
        "seed": seed,
        "progress": not options.quiet,
    }
    settings |= {"draws": _DRAWS} if options.method == "laplace" else {}
    with _workers(options) as workers:
        fits = wl.fit_many({key: make(x) for key, x in networks.items()}, **settings, **workers)
        for key, error in fits.failed.items():
            raise WearlineError(f"{key or 'The network'} could not be fitted. {error}")
        origins = [] if options.no_backtest else options.origins or _origins(networks)
        design = Design(origins, np.arange(1, options.years + 1), LOWEST, classes, size, 0.9, False)
        past = (
            backtest_inventory(networks, {MODEL: make}, design, **settings, **workers)
            if origins
            else None
        )
    untested = f"That needs {_YEARS_TO_FIT + 1} years of records."
    untested = "Leave out --no-backtest to test it." if options.no_backtest else untested
    outlook = Outlook(fits, options.years, classes, size, options.limit, seed, past, untested)

    document = outlook.document().respelt(with_flags)
    print(document.answer().as_text())
    print(f"\nPer cent of {size or 'assets'}, with 90% intervals\n{as_text(outlook.table)}")
    if options.by:
        print(f"\nBy {options.by}\n{as_text(outlook.by_part, max_rows=None)}")
    if past is not None:
        errors = as_text(outlook.record_of_forecasts, float_format="{:.2f}".format)
        print(
            "\nErrors of past forecasts in percentage points (CRPS); the less, the "
            f"better\n{errors}"
        )
    print(f"\nFitted by {options.method}, seed {seed}" + f", and saved to {output}" * bool(output))
    if output:
        fits[""].save(output)
    if page is not None:
        publish(document, page, options.title, not options.quiet)
        print(f"The report is in {page}")


def _networks(components: Mapping[str, wl.Inspections], by: str | None) -> dict[Any, Any]:
    """What each fit is given, by the value of ``by``: one component, or a dict of several."""
    parts: dict[Any, dict[str, wl.Inspections]] = {}
    for name, data in components.items():
        for key, own in (
            {"": data} if by is None else split_by(data, keys_of(data, by, "--by"))
        ).items():
            parts.setdefault(key, {})[name] = own
    return {key: x if len(components) > 1 else next(iter(x.values())) for key, x in parts.items()}


def _origins(networks: Mapping[Any, Any]) -> list[int]:
    """Years spread over those that every network has enough records before, and some after."""
    each = [y for x in networks.values() for y in (x.values() if isinstance(x, Mapping) else [x])]
    calendars = [Calendar.of(x, "wearline outlook") for x in each]
    first, last = (
        max(x.first for x in calendars) + _YEARS_TO_FIT - 1,
        min(x.last for x in calendars) - 1,
    )
    last = max(min(first, last), last - 2)  # a forecast of one year says little
    return np.unique(np.linspace(first, last, _ORIGINS).round()).astype(int).tolist() * (
        first <= last
    )


@contextmanager
def _workers(options: Namespace) -> Iterator[dict[str, Any]]:
    """The arguments of `fit_many` that say where the fits run."""
    if options.scheduler is None:
        yield {"workers": options.workers}
        return
    if options.workers is not None:
        raise WearlineError("A cluster has its own workers. Give --scheduler or --workers.")
    try:
        from distributed import Client
    except ImportError:
        raise WearlineError("--scheduler needs Dask. Install wearline's extra 'dask'.") from None
    with Client(options.scheduler) as client:
        yield {"executor": client.get_executor(pure=False)}
