"""Work on the columns of a long table side by side. Arrow and NumPy release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_LONG = 50_000  # rows, below which starting threads costs more than it saves


def each_column(function: Callable[[Any], Any], columns: Iterable[Any], rows: int) -> list[Any]:
    """``function`` of each column, in order."""
    if rows < _LONG:
        return list(map(function, columns))
    from joblib import cpu_count  # here, so that a short table does not wait for the import

    # The pool starts a thread only for a column that finds none idle.
    with ThreadPoolExecutor(min(8, cpu_count())) as pool:
        return list(pool.map(function, columns))
