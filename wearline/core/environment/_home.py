"""Running where the home folder cannot be written to, as in many containers and clusters.

PyTensor and ArviZ 0.23 fail on import there, and matplotlib complains. Each reads the place of its
folder from the environment, so this must run before they are imported.
"""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path


def replace_unwritable_folders() -> None:
    """Give each library whose folder cannot be written a temporary one, which goes at exit.

    Worker processes inherit these folders, so they share what is compiled and do not warn again.
    """
    try:
        home = Path.home()
    except RuntimeError:  # a user whom the system does not know
        home = None
    cache = _setting("XDG_CACHE_HOME", home, ".cache")
    no_cache = not _writable(cache)
    no_config = not (
        os.environ.get("MPLCONFIGDIR") or _writable(_setting("XDG_CONFIG_HOME", home, ".config"))
    )
    no_graphs = not (_pytensor_is_configured() or _writable(_pytensor_default(home)))
    if not (no_cache or no_config or no_graphs):
        return
    try:
        temporary = Path(tempfile.mkdtemp(prefix="wearline-"))
    except OSError:
        return  # The kernels still run, and warn that they have no cache.
    atexit.register(_remove, temporary, os.getpid())
    if home is None:
        os.environ["HOME"] = str(temporary)
    if no_cache:
        os.environ["XDG_CACHE_HOME"] = str(temporary / "cache")
    if no_config:
        os.environ["MPLCONFIGDIR"] = str(temporary / "matplotlib")
    if no_graphs:
        flag = f"base_compiledir={shlex.quote(str(temporary / 'pytensor'))}"
        os.environ["PYTENSOR_FLAGS"] = f"{os.environ.get('PYTENSOR_FLAGS', '')},{flag}".lstrip(",")
    beside_kernels = Path(__file__).parents[2] / "kernels" / "__pycache__"
    no_kernels = no_cache and not (os.environ.get("NUMBA_CACHE_DIR") or _writable(beside_kernels))
    if no_graphs or no_kernels:
        warnings.warn(
            "wearline cannot keep its compiled code, because "
            f"{(_pytensor_default(home) if no_graphs else cache) or 'the home folder'} cannot be "
            "written to. Every run compiles anew, which is slower and gives the same results. To "
            "keep it, set NUMBA_CACHE_DIR=FOLDER and PYTENSOR_FLAGS=base_compiledir=FOLDER.",
            stacklevel=2,
        )


def _setting(variable: str, home: Path | None, default: str) -> Path | None:
    value = os.environ.get(variable)
    if value:
        return Path(value)
    return None if home is None else home / default


def _pytensor_default(home: Path | None) -> Path | None:
    local = os.environ.get("LOCALAPPDATA")
    if sys.platform == "win32" and local:
        return Path(local) / "PyTensor"
    return None if home is None else home / ".pytensor"


def _pytensor_is_configured() -> bool:
    """Whether PyTensor has its folder already, or the user has chosen one."""
    settings = [os.environ.get("PYTENSOR_FLAGS", "")]
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError, RuntimeError):
            settings += Path(name).expanduser().read_text(errors="replace").splitlines()
    chosen = any("base_compiledir" in line.partition("#")[0] for line in settings)
    return chosen or "pytensor" in sys.modules


def _writable(folder: Path | None) -> bool:
    """Whether a folder could be made and written to. Permissions alone do not tell, so it tries."""
    if folder is None:
        return False
    try:
        nearest = next(x for x in (folder, *folder.parents) if x.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)
