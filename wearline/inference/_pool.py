"""The local processes of `fit_many`.

They are loky's, which need no guard in the user's script. The pool is not loky's shared one: joblib
takes that for its own, and fails if another library has made it.
"""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress

from joblib.externals.loky import ProcessPoolExecutor

_IDLE_SECONDS = 60

# The last pool and its size. Its processes take seconds to import PyMC, so it serves the next call.
_IDLE: list[tuple[ProcessPoolExecutor, int]] = []


@contextmanager
def local_pool(size: int) -> Iterator[Executor]:
    """A pool of that many processes, for the caller alone. An error or Ctrl-C kills them."""
    pool = _take_idle(size) or ProcessPoolExecutor(size, timeout=_IDLE_SECONDS)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise
    _IDLE.append((pool, size))


def _take_idle(size: int) -> ProcessPoolExecutor | None:
    """The last pool, if it has that size and none of its processes has died."""
    try:
        pool, its_size = _IDLE.pop()
    except IndexError:
        return None
    if its_size == size:
        with suppress(BrokenExecutor):
            pool.submit(int).result()
            return pool
    pool.shutdown(kill_workers=True)
    return None
