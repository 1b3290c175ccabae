"""The command ``wearline outlook``."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import wearline as wl
from wearline.cli._networks import default_page, read_network
from wearline.cli._outputs import check_holds_nothing_but_a_fit, check_output, page_path
from wearline.cli._reading import given
from wearline.core._errors import WearlineError, warn
from wearline.forecast._record import LOWEST
from wearline.report._answer import wrapped
from wearline.report._page import publish
from wearline.studies._outlook import as_printed


def run(options: Namespace) -> None:
    """Read the files, call `wearline.outlook`, and print, save and write what it gives."""
    if options.by and options.output:
        raise WearlineError("--by makes a fit for each part, and --output saves one. Leave it out.")
    if options.scheduler is not None and options.workers is not None:
        raise WearlineError("A cluster has its own workers. Give --scheduler or --workers.")
    source = read_network(options, LOWEST)
    output = Path(options.output).expanduser() if options.output else None
    if output is not None:
        check_output(output, source.files, "Saving the fit", "--output")
        check_holds_nothing_but_a_fit(output)
    page = None
    if not options.no_report:
        named = output or default_page(source, "outlook")
        page = page_path(options.report, named, source.files, "--report", "outlook")

    components = source.components
    data = components if len(components) > 1 else next(iter(components.values()))
    with _workers(options) as workers:
        outlook = wl.outlook(
            data,
            options.formula,
            origins=[] if options.no_backtest else options.origins,
            progress=not options.quiet,
            **given(options, "years", "classes", "size", "by", "seed", "limit", "method"),
            **workers,
        )

    document, details = as_printed(outlook, options.by)
    document = document.respelt(options.with_flags)
    blocks = [*details, *map(wrapped, source.notes)]
    print("\n\n".join([document.answer().as_text(), *blocks]), end="\n\n")
    if outlook.fits:
        fitted = f"Fitted by {options.method}, seed {options.seed or 0}"
        if output is not None:
            outlook.save(output, title=options.title)
            fitted += f", and saved to {output}"
        print(fitted)
    elif output is not None:
        warn(f"Nothing was fitted, so {output} was not written.", UserWarning)
    if page is not None:
        publish(document, page, options.title, not options.quiet)
        print(f"The report is in {page}")


@contextmanager
def _workers(options: Namespace) -> Iterator[dict[str, Any]]:
    """The arguments of `fit_many` that say where the fits run."""
    if options.scheduler is None:
        yield {"workers": options.workers}
        return
    try:
        from distributed import Client
    except ImportError:
        raise WearlineError("--scheduler needs Dask. Install wearline's extra 'dask'.") from None
    with Client(options.scheduler) as client:
        yield {"executor": client.get_executor(pure=False)}
