"""Where results may be written, without harm to the inputs or to another's files."""

from pathlib import Path

from wearline.core._errors import WearlineError, warn
from wearline.core.environment._files import check_target


def check_output(path: Path, others: list[str], what: str, flag: str) -> None:
    """Raise if a file cannot be written, or is one of some others."""
    if any(
        path.resolve() == x.resolve() or (path.exists() and x.exists() and path.samefile(x))
        for x in (Path(name).expanduser() for name in others)
    ):
        raise WearlineError(f"{what} would overwrite {path}. Give another {flag}.")
    check_target(path)


def check_holds_nothing_but_a_fit(path: Path) -> None:
    """Raise if saving a fit there would replace another kind of file."""
    from wearline.inference._storage import is_saved_fit

    if path.exists() and path.stat().st_size and not is_saved_fit(path):
        raise WearlineError(
            f"Saving the fit would overwrite {path}, which is not a saved fit. Give another "
            "--output, or delete that file first."
        )


def page_path(
    named: str | None, saved: Path, files: list[str], flag: str, kind: str
) -> Path | None:
    """Where the report goes. A default name replaces only a report of the same ``kind``."""
    from wearline.report._page import check_page, kind_of_report

    if named is not None:
        page = Path(named).expanduser()
        check_output(page, [str(saved), *files], "The report", flag)
        check_page(page)
        return page
    for page in (saved.with_suffix(".html"), saved.with_name(f"{saved.stem}_{kind}.html")):
        if page == saved or page.is_dir():
            break
        there = kind_of_report(page) if page.exists() else kind
        if there == kind:
            return page
        if there is None:
            break
    warn(f"{page} is taken by something other than a report. Name one with {flag}.", UserWarning)
    return None
