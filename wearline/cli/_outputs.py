"""Where results may be written, without harm to the inputs or to another's files."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from wearline.core._errors import WearlineError, warn
from wearline.core.environment._files import check_target


def stem_of(options: Namespace, files: list[Any]) -> str:
    """What the results are named after."""
    if options.nbi:
        return "nbi"
    if len(files) > 1:
        return "inspections"
    if options.command != "fit" and options.example:
        return files[0].name.partition(".")[0]
    return files[0].stem


def check_output(path: Path, inputs: list[str], *, what: str, flag: str) -> None:
    """Raise if a file cannot be written, or is one of the inputs."""
    if any(_are_one_file(path, Path(name).expanduser()) for name in inputs):
        raise WearlineError(f"{what} would overwrite {path}. Give another {flag}.")
    check_target(path)


def _are_one_file(path: Path, other: Path) -> bool:
    if path.resolve() == other.resolve():
        return True
    return path.exists() and other.exists() and path.samefile(other)


def check_fit_output(path: Path, inputs: list[str]) -> None:
    """Raise if saving a fit there would replace an input, or any other kind of file."""
    check_output(path, inputs, what="Saving the fit", flag="--output")
    from wearline.inference._storage import is_saved_fit

    if path.exists() and path.stat().st_size and not is_saved_fit(path):
        raise WearlineError(
            f"Saving the fit would overwrite {path}, which is not a saved fit. Give another "
            "--output, or delete that file first."
        )


def page_path(
    named: str | None, *, beside: Path, inputs: list[str], kind: str, flag: str = "--report"
) -> Path | None:
    """Where the report goes: where the user ``named`` by the ``flag``, or else ``beside`` a fit.

    A default name replaces only a report of the same ``kind``. If it is taken, this gives None.
    """
    from wearline.report._page import check_page, kind_of_report

    if named is not None:
        page = Path(named).expanduser()
        check_output(page, [str(beside), *inputs], what="The report", flag=flag)
        check_page(page)
        return page
    for page in (beside.with_suffix(".html"), beside.with_name(f"{beside.stem}_{kind}.html")):
        if page == beside or page.is_dir():
            break
        kind_there = kind_of_report(page) if page.exists() else kind
        if kind_there == kind:
            return page
        if kind_there is None:
            break
    warn(f"{page} is taken by something other than a report. Name one with {flag}.", UserWarning)
    return None
