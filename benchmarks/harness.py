"""What the benchmarks share: timing, fresh processes, and the table of targets."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np
from joblib import cpu_count

RELEASE = "2985b24"


def data_file(name):
    if "WEARLINE_DATA" not in os.environ:
        sys.exit("Set WEARLINE_DATA to the folder of real data; docs/performance.md lists it.")
    return Path(os.environ["WEARLINE_DATA"]) / name


def massachusetts(rating="deck", table=None, **options):
    import wearline as wl

    columns = {"asset": "bridgeID", "time": "data_year", "rating": rating}
    scale = [9, 8, 7, 6, 5, 4, [3, 2, 1, 0]]
    source = data_file("massachusetts_bridges.csv") if table is None else table
    return wl.read_inspections(source, **columns, scale=scale, **options)


def timed(function):
    """Seconds taken, and the result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def side_by_side(rounds=15, seconds=0.2, **functions):
    """Median seconds a call, taken in turns so that all see the same state of the machine."""
    calls = {}
    for name, function in functions.items():
        function()
        calls[name] = max(1, int(seconds / timed(function)[0]))
    times = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            start = time.perf_counter()
            for _ in range(calls[name]):
                function()
            times[name].append((time.perf_counter() - start) / calls[name])
    return {name: float(np.median(each)) for name, each in times.items()}


def gradient_of(model, method="nuts", at_mode=True):
    """One evaluation of the log density and gradient as `fit` makes it, at a plausible point."""
    from wearline.inference._density import Density
    from wearline.inference._mode import find_mode
    from wearline.models._attach import recipe_of

    recipe = recipe_of(model)
    reduced = recipe.description.reduced(recipe.data, method)
    density = Density(reduced.model, reduced=True)
    x = density.start if reduced.hierarchical or not at_mode else find_mode(density).x
    return lambda: density(x)


def peak_gb():
    """The peak resident memory of this process. getrusage would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def in_new_process(task, cold=False, source=None):
    """Run a function of the calling script alone; if ``cold``, with every compile cache empty.

    ``source`` is a folder with another version of wearline to run it on.
    """
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, sys.argv[0], "--task", task.__name__]
        environment = os.environ | (caches if cold else {})
        environment |= {} if source is None else {"PYTHONPATH": str(source)}
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    result = json.loads(done.stdout.splitlines()[-1])
    which = f"{' (cold)' * cold}{' (release)' * (source is not None)}"
    print(f"  {task.__name__}{which}: {result}", flush=True)
    return result


@contextmanager
def latest_release():
    """A folder with the latest release's package, from git."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parent.parent
        archive = subprocess.check_output(["git", "archive", RELEASE, "wearline"], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def over_release(task, rounds=3):
    """The median of each of a task's figures, and its ratio to the latest release's.

    The two run in turns, after a first round that fills their compile caches.
    """
    with latest_release() as folder:
        runs = [[in_new_process(task, source=x) for x in (None, folder)] for _ in range(rounds + 1)]
    ours, theirs = ({k: np.median([x[n][k] for x in runs[1:]]) for k in runs[0][0]} for n in (0, 1))
    return ours, {name: ours[name] / theirs[name] for name in ours}


def report(what, value, *, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    target = f">= {at_least}" if at_most is None else f"<= {at_most}"
    print(f"{what}: {value:,.2f} (target {target}: {'met' if met else 'MISSED'})", flush=True)


def run(scope, *parts):
    """Run the parts named on the command line, or all of them."""
    if sys.argv[1:2] == ["--task"]:
        print(json.dumps(scope[sys.argv[2]]()))
        return
    stack = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba", "numpy"))
    print(f"Python {platform.python_version()}, {stack}, {cpu_count()} cores", flush=True)
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()


def sewers(table=None, scale=(6, 5, 4, 3, 2, 1)):
    import wearline as wl

    columns = {"asset": "pipe_id", "time": "pipe_age", "rating": "substanzklasse"}
    source = data_file("german_sewers.csv") if table is None else table
    return wl.read_inspections(source, **columns, scale=scale, built=0, from_new="all")
