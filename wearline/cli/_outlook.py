"""The command ``wearline outlook``."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import wearline as wl
from wearline.cli._networks import read_network, without_warnings
from wearline.cli._outputs import check_fit_output, page_path
from wearline.cli._reading import given
from wearline.core._errors import WearlineError, warn
from wearline.core._messages import Spell
from wearline.forecast._record import LOWEST
from wearline.report._page import publish
from wearline.report._phrases import wrapped
from wearline.studies._outlook import Outlook, as_printed


def run(options: Namespace, spell: Spell) -> None:
    """Read the files, call `wearline.outlook`, and print, save and write what it gives."""
    if options.by and options.output:
        raise WearlineError("--by makes a fit for each part, and --output saves one. Leave it out.")
    if options.scheduler is not None and options.workers is not None:
        raise WearlineError("A cluster has its own workers. Give --scheduler or --workers.")
    with without_warnings("mostly_improvements"):  # that is for models which set them aside
        source = read_network(options, LOWEST)
    output = Path(options.output).expanduser() if options.output else None
    if output is not None:
        check_fit_output(output, source.files)
    page = None
    if not options.no_report:
        beside = output or source.default_output("outlook")
        page = page_path(options.report, beside=beside, inputs=source.files, kind="outlook")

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

    document, results = as_printed(outlook, options.by, spell)
    notes = [wrapped(spell(note)) for note in source.notes]
    print("\n\n".join([document.answer().as_text(spell), *results, *notes]), end="\n\n")
    _save(outlook, output, options)
    if page is not None:
        publish(document, page, title=options.title, progress=not options.quiet, spell=spell)
        print(f"The report is in {page}")


def _save(outlook: Outlook, output: Path | None, options: Namespace) -> None:
    """Say how the outlook was fitted, and save the fit if there is an ``output`` for it."""
    if not outlook.fits:
        if output is not None:
            warn(f"Nothing was fitted, so {output} was not written.", UserWarning)
        return
    line = f"Fitted by {options.method}, seed {options.seed or 0}"
    if output is not None:
        outlook.save(output, title=options.title)
        line += f", and saved to {output}"
    print(line)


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
