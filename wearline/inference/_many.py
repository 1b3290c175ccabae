"""Many fits at once, on local processes or on any executor."""

import hashlib
import json
import re
import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import nullcontext
from inspect import signature
from os import PathLike
from pathlib import Path
from queue import Queue
from typing import Any

import cloudpickle
import pandas as pd
import pymc as pm
from joblib import cpu_count

from wearline.core._description import Description
from wearline.core._errors import FitWarning, WearlineError, check_count, listing, suggest, warn
from wearline.core._keywords import passes_options_to
from wearline.core._messages import Message, joined, message_of
from wearline.core._scale import plain
from wearline.core._types import Data
from wearline.core.environment._progress import progress_bar
from wearline.core.environment._tables import as_html, in_notebook
from wearline.data.inspections._packing import pack, timelines_in
from wearline.inference._fit import check_settings, fit, quiet_fit, versions
from wearline.inference._pool import local_pool
from wearline.inference._result import Fit, load
from wearline.kernels._stamps import STAMP_PATTERN, package_stamp
from wearline.models._attach import attach, recipe_if_intact
from wearline.models._registry import stored_description

Task = tuple[Description, Data] | bytes  # what builds a model; or an edited one, pickled

_MOST_FINDINGS = 5  # in one warning


class Fits(dict[Any, Fit]):
    """The fits that finished, by name. ``failed`` holds the error of each that did not."""

    failed: dict[Any, str]

    def table(self) -> pd.DataFrame:
        """For each model, whether it is ``ok``, and its findings or its error."""
        rows = {
            name: (x.diagnose().ok, " ".join(x.diagnose().findings)) for name, x in self.items()
        }
        rows |= {name: (False, f"Failed: {error}") for name, error in self.failed.items()}
        return pd.DataFrame(rows.values(), index=list(rows), columns=["ok", "findings"])

    def __repr__(self) -> str:
        return self.table().to_string(max_rows=60, max_colwidth=100)

    def _repr_html_(self) -> str:
        return in_notebook(as_html(self.table()))


@passes_options_to(fit)
def fit_many(
    models: Mapping[Any, pm.Model] | Sequence[pm.Model],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    folder: str | PathLike[str] | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Fits:
    """Fit many models in parallel. One that fails or is cancelled gives a warning; the rest go on.

    Parameters
    ----------
    models
        By name, or a list, whose positions become the names.
    executor
        Any ``concurrent.futures.Executor`` of processes, such as Dask's ``client.get_executor()``.
    workers
        Without one: how many local processes. The default is one for each core that this
        process may use, and there are never more than models; 1 is this process.
    folder
        Each fit is saved there as it finishes. A later run takes up those whose model, data and
        options are unchanged. After an upgrade of wearline or its libraries it fits them again,
        with a warning, and replaces their files.
    seed
        Each fit's own seed follows from this and its name alone.
    progress, **options
        Those of `fit`.

    Returns
    -------
    Fits
        A dict of fits, with the errors of the others in its attribute ``failed``.
    """
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    tasks: dict[Any, Task] = {}
    for name, model in named.items():
        if not isinstance(model, pm.Model):
            raise WearlineError(f"models[{name!r}] is a {type(model).__name__}, not a model.")
        recipe = recipe_if_intact(model)
        if recipe is not None:
            tasks[name] = recipe.description, recipe.data
        else:
            tasks[name] = cloudpickle.dumps(model)
    fits = run_tasks(tasks, executor, workers, folder, seed, progress, **options)
    _warn_of_findings(fits)
    return fits


def _warn_of_findings(fits: Fits) -> None:
    """One warning with the findings of the doubtful fits. Fits with the same ones share a line."""
    names_by_findings: dict[Message, list[Any]] = {}
    for name, result in fits.items():
        diagnosis = result.diagnose()
        if not diagnosis.ok:
            names_by_findings.setdefault(joined(diagnosis.findings), []).append(plain(name))
    groups = list(names_by_findings.items())
    lines: list[str] = []
    for findings, names in groups[:_MOST_FINDINGS]:
        if names == [""]:
            lines.append(findings)
        else:
            noun = "fit" if len(names) == 1 else "fits"
            lines.append(findings.placed(f"The {noun} of {listing(map(repr, names))}"))
    others = [name for _, names in groups[_MOST_FINDINGS:] for name in names]
    if others:
        lines.append(f"Also doubtful: {listing(map(repr, others))}.")
    if lines:
        warn(joined(lines, separator="\n"), FitWarning)


def run_tasks(
    tasks: Mapping[Any, Task],
    executor: Executor | None = None,
    workers: int | None = None,
    folder: str | PathLike[str] | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Fits:
    """`fit_many` on tasks, with a warning only of those that fail."""
    defaults = {name: x.default for name, x in list(signature(fit).parameters.items())[1:]}
    for name in options.keys() - defaults.keys():
        raise WearlineError(f"fit has no option {name!r}. {suggest(name, defaults)}")
    given = defaults | options
    check_settings(given["method"], given, seed or 0)
    if workers is not None:
        check_count("workers", workers)
        if executor is not None:
            raise WearlineError("An executor has its own workers. Give one or the other.")
    home = None if folder is None else Path(folder).expanduser()
    seed = lasting_seed(seed, home)

    found: dict[Any, Fit | str] = {}
    jobs = {}
    paths = {}
    stamp = "" if home is None else _digest(json.dumps([package_stamp(), versions()]))[:12]
    for name, task in tasks.items():
        own = options | {"seed": int(_digest(f"{seed} {name}")[:8], 16), "progress": False}
        if home is not None:
            stem = re.sub(r"[^\w-]+", "_", str(name))[:60]
            paths[name] = home / f"{stem}-{_fingerprint(task, own)}-{stamp}.nc"
        if name in paths and paths[name].exists():
            found[name] = load(paths[name])
        else:
            jobs[name] = task, own
    others = {name: _other_stamps(paths[name]) for name in jobs if name in paths}
    stale = {name: files for name, files in others.items() if files}
    if stale:
        warn(
            f"{home}: another version of wearline or its libraries made {len(stale)} of the "
            f"{len(tasks)} fits, so those are fitted again and their files replaced. To keep the "
            "old ones, stop now and give another folder.",
            UserWarning,
        )
    unsaved: dict[Any, OSError] = {}
    with progress_bar("Fitting", progress, len(tasks)) as show:
        for name, result in _results(jobs, executor, workers or cpu_count()):
            if name in paths and isinstance(result, Fit):
                try:
                    result.save(paths[name])
                except OSError as failure:  # a full disk must not cost the fits in memory
                    unsaved[name] = failure
                else:
                    for path in stale.get(name, ()):
                        path.unlink(missing_ok=True)
            found[name] = result
            show(len(found))

    in_order = {name: found[name] for name in tasks}
    fits = Fits({name: result for name, result in in_order.items() if isinstance(result, Fit)})
    fits.failed = {name: result for name, result in in_order.items() if isinstance(result, str)}
    if unsaved:
        warn(
            f"{len(unsaved)} of {len(tasks)} fits could not be saved, so a later run will fit "
            f"them again. {next(iter(unsaved.values()))}",
            UserWarning,
        )
    if fits.failed:
        name, error = next(iter(fits.failed.items()))
        example = "" if name == "" else f", as {name!r} did"
        warning = Message(
            "fits_failed",
            "{failed} of {total} fits failed{example}: {error}",
            failed=len(fits.failed),
            total=len(tasks),
            example=example,
            error=error,
        )
        warn(warning, FitWarning)
    return fits


def lasting_seed(seed: int | None, folder: str | PathLike[str] | None) -> int:
    """The seed given, or else the one that an earlier run left in the folder, or else a new one."""
    if folder is None:
        return secrets.randbits(32) if seed is None else seed
    note = Path(folder).expanduser() / "seed.txt"
    note.parent.mkdir(parents=True, exist_ok=True)
    if seed is None and not note.exists():
        note.write_text(str(secrets.randbits(32)))
    return int(note.read_text()) if seed is None else seed


def _digest(text: str | bytes) -> str:
    return hashlib.sha256(text if isinstance(text, bytes) else text.encode()).hexdigest()


def _fingerprint(task: Task, options: dict[str, Any]) -> str:
    parts = [json.dumps(options, sort_keys=True, default=str)]
    if isinstance(task, bytes):
        parts.append(_digest(task))
    else:
        parts.append(json.dumps([task[0].kind, stored_description(task[0])]))
        layout, tables = pack(task[1])
        parts.append(json.dumps(timelines_in(layout)))
        columns = (x.values for table in tables.values() for x in table.values())
        parts += [_digest(pd.util.hash_array(x).tobytes()) for x in columns]
    return _digest("".join(parts))[:12]


def _other_stamps(path: Path) -> list[Path]:
    """The files of the same model, data and options under another stamp, or under none."""
    start = path.name.rpartition("-")[0]
    pattern = rf"{re.escape(start)}(-{STAMP_PATTERN})?\.nc"
    return [x for x in path.parent.glob(f"{start}*.nc") if re.fullmatch(pattern, x.name)]


def _run(task: Task, options: dict[str, Any]) -> Fit | str:
    try:
        model = cloudpickle.loads(task) if isinstance(task, bytes) else attach(*task)
        return quiet_fit(model, **options)
    except Exception as error:
        return message_of(error).placed(type(error).__name__)


def _results(
    jobs: Mapping[Any, Any], executor: Executor | None, workers: int, alone: bool = False
) -> Iterator[tuple[Any, Fit | str]]:
    """Each job's fit or error, as they finish."""
    if executor is None and not alone and min(workers, len(jobs)) <= 1:
        yield from ((name, _run(*job)) for name, job in jobs.items())
        return
    broken = []
    futures: dict[Future[Fit | str], Any] = {}
    can_retry = executor is None and not alone
    size = min(workers, len(jobs))
    with local_pool(size) if executor is None else nullcontext(executor) as pool:
        try:
            for name, job in jobs.items():
                try:
                    futures[pool.submit(_run, *job)] = name
                except RuntimeError as refusal:  # the executor is broken, or has been shut down
                    if can_retry and isinstance(refusal, BrokenExecutor):
                        broken.append(name)
                    elif futures:
                        yield name, repr(refusal)
                    else:
                        raise
            for future in _as_done(futures):
                name = futures[future]
                if future.cancelled():
                    yield name, "CancelledError: the executor cancelled its task. Run it again."
                    continue
                error = future.exception()
                if error is None:
                    yield name, future.result()
                elif can_retry and isinstance(error, BrokenExecutor):
                    broken.append(name)
                else:
                    yield name, repr(error)
        except BaseException:
            for future in futures if executor else ():
                future.cancel()
            raise
    # One process that dies takes its whole pool along, so each of its jobs is tried by itself.
    for name in broken:
        yield from _results({name: jobs[name]}, None, workers, alone=True)


def _as_done(futures: Collection[Future[Fit | str]]) -> Iterator[Future[Fit | str]]:
    """Each future as it ends. `as_completed` never yields one that a shutdown has cancelled."""
    done: Queue[Future[Fit | str]] = Queue()
    for future in futures:
        future.add_done_callback(done.put)
    for _ in futures:
        yield done.get()
