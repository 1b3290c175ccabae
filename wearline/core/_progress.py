"""Progress of long work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextmanager
def progress_bar(
    text: str, shown: bool, total: int | None = None
) -> Iterator[Callable[[int], None]]:
    """Show work in a terminal or in Jupyter. Yields a function that takes the steps done."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    if shown and not live:
        console.print(f"{text}…", highlight=False)
    columns = (TextColumn(text), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not (shown and live)) as bar:
        task = bar.add_task(text, total=total)
        yield lambda done: bar.update(task, completed=done)
