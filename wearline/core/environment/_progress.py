"""Progress of long work."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_WIDTH = 30
_PAUSE = 0.25


@contextmanager
def progress_bar(
    text: str, shown: bool, total: int | None = None
) -> Iterator[Callable[[int], None]]:
    """Show work in a terminal or in Jupyter. Yields a function that takes the steps done."""
    console = Console(stderr=True)
    if shown and console.is_jupyter:
        yield from _in_notebook(text, total)
        return
    if shown and not console.is_terminal:
        console.print(f"{text}…", highlight=False)
    columns = (TextColumn(text), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    hidden = not (shown and console.is_terminal)
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task(text, total=total)
        yield lambda done: bar.update(task, completed=done)


def _in_notebook(text: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A line that rewrites itself. Rich's own bar needs ipywidgets, which many kernels lack."""
    line = import_module("IPython.display").display(
        {"text/plain": f"{text}…"}, raw=True, display_id=True
    )
    started = updated = time.monotonic()

    def show(done: int) -> None:
        nonlocal updated
        if total and time.monotonic() - updated > _PAUSE:
            updated = time.monotonic()
            bar = "━" * (_WIDTH * done // total)
            state = f"{text} {bar:·<{_WIDTH}} {done / total:4.0%} {updated - started:.0f} s"
            line.update({"text/plain": state}, raw=True)

    try:
        yield show
    finally:
        line.update({"text/plain": ""}, raw=True)
