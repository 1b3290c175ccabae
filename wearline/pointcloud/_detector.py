"""Learning healthy frames, and scoring others against them."""

import json
import zipfile
import zlib
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.stats import binom

from wearline.core._arrays import Floats
from wearline.core._checks import check_number
from wearline.core._errors import (
    DataError,
    FitWarning,
    WearlineError,
    check_choice,
    check_count,
    warn,
)
from wearline.core._grids import Smoother
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName, existing, replacing
from wearline.core.environment._progress import progress_bar
from wearline.core.environment._tables import DECIMALS, Tables
from wearline.pointcloud._encoder import encode
from wearline.pointcloud._extra import need
from wearline.pointcloud._frames import MILLIMETRES, Frame, Frames
from wearline.pointcloud._scores import Scores
from wearline.pointcloud._surface import Surface, polynomial_modes

_FORMAT = 1
_CONFIDENCE = 0.9
_DAMPING = 3  # points of no anomaly in every local mean, so that a lone stray point is no bulge
_MOST_ENCODED = 1024
_SETTINGS = ("method", "width", "height", "smoothing", "seed", "threshold", "false_alarms")


@dataclass(frozen=True, repr=False)
class Detector(Tables):
    """What healthy frames look like. `train` and `load_detector` make these.

    Attributes
    ----------
    method, smoothing, seed
        As in `train`.
    width, height
        Of the frames that it learnt.
    threshold, false_alarms
        With 90% confidence, at most that share of healthy frames scores above the threshold.
    """

    method: str
    width: float
    height: float
    smoothing: float
    seed: int
    threshold: float
    false_alarms: float
    _surface: Surface
    _encoder: list[Floats]  # empty for the baseline

    @checks_keywords
    def score(self, frames: Frames, *, progress: bool = True) -> Scores:
        """The anomaly of every point, and the score of every frame, however few its points."""
        _check(frames, np.array([self.width, self.height]))
        values = np.full((2, len(frames._scan)), np.nan)
        found = []
        owner = np.full(len(frames._scan), -1)
        xyz = frames._scan.xyz
        with progress_bar("Scoring", progress, len(frames)) as show:
            for k, frame in enumerate(frames._frames):
                distance, anomaly = self._anomalies(frame)
                values[:, frame.rows] = (distance, anomaly)
                owner[frame.rows] = k
                peak = abs(anomaly).argmax()
                found.append(
                    (abs(anomaly[peak]), anomaly[peak], *xyz[frame.rows[peak]], len(anomaly))
                )
                show(k + 1)
        table = pd.DataFrame(found, frames.table.index, ["score", "peak", "x", "y", "z", "points"])
        table.insert(1, "flagged", table["score"] > self.threshold)
        table["covered"] = [x.covered for x in frames._frames]
        table.attrs[DECIMALS] = MILLIMETRES
        points = {
            "frame": pd.Categorical.from_codes(owner, table.index),
            "distance": values[0],
            "anomaly": values[1],
        }
        return Scores(table, self.threshold, frames._scan, pd.DataFrame(points))

    def _first_code(self, frame: Frame) -> Floats:
        code = np.zeros(self._surface.modes.shape[-1])
        if not self._encoder:
            return code
        # As many points as it was trained on, chosen by their values and not by their order.
        some = replace(
            frame, local=frame.local[np.argsort(frame.local[:, 2] * 1e5 % 1)[:_MOST_ENCODED]]
        )
        features = [some.local * [*(2 / frame.size), 1], self._surface.distances(some, code)[0]]
        return encode(self._encoder, np.column_stack(features), lambda x: x.max(axis=0))

    def _anomalies(self, frame: Frame) -> tuple[Floats, Floats]:
        distance = self._surface.fit(frame, self._first_code(frame))[1]
        smoother = Smoother.over(frame.local[:, :2], self.smoothing)
        count = smoother(np.ones_like(distance)) + _DAMPING / smoother.area
        return distance, smoother.at_places(smoother(distance) / count)

    @checks_keywords
    def calibrated(
        self, healthy: Frames, *, false_alarms: float = 0.05, progress: bool = True
    ) -> "Detector":
        """The same detector with a threshold from healthy frames that it was not trained on.

        The threshold is the lowest of their scores that keeps the share of false alarms within
        ``false_alarms`` with 90% confidence. For 5% that takes 45 frames; with fewer it is their
        highest score, and a warning says what that is good for. Set it anew for another scanner,
        density or slope.
        """
        check_number("false_alarms", false_alarms, most=0.5, above=True)
        scores = np.sort(self.score(healthy, progress=progress).frames["score"].to_numpy())[::-1]
        above = (
            binom.cdf(np.arange(len(scores)), len(scores), false_alarms) <= 1 - _CONFIDENCE
        ).sum() - 1
        if above < 0:
            needed = np.ceil(np.log(1 - _CONFIDENCE) / np.log(1 - false_alarms))
            above = 0
            asked = false_alarms
            false_alarms = 1 - (1 - _CONFIDENCE) ** (1 / len(scores))
            warn(
                f"With {len(scores)} held-out frames, up to {false_alarms:.0%} of healthy ones may "
                f"be flagged. To be sure of {100 * asked:g}%, hold out {needed:.0f}.",
                FitWarning,
            )
        return replace(self, threshold=float(scores[above]), false_alarms=float(false_alarms))

    @checks_keywords
    def save(self, path: PathName) -> None:
        """Write one NumPy archive, without pickle. `load_detector` needs no torch to use it."""
        header = {"wearline_detector": _FORMAT} | {x: getattr(self, x) for x in _SETTINGS}
        arrays: dict[str, Any] = {"header": json.dumps(header), **vars(self._surface)}
        arrays |= {f"layer_{k}": x for k, x in enumerate(self._encoder)}
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **arrays)


@checks_keywords
def load_detector(path: PathName) -> Detector:
    """Open a saved detector. No code in the file is run.

    Parameters
    ----------
    path
        The saved file.

    Returns
    -------
    Detector
        The detector as it was saved.
    """
    source = existing(path)
    try:
        with source.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].item())
            if header.pop("wearline_detector") <= _FORMAT:
                count = sum(x.startswith("layer_") for x in stored)
                encoder = [stored[f"layer_{k}"] for k in range(count)]
                surface = Surface(
                    stored["template"], stored["modes"], stored["bounds"], float(stored["noise"])
                )
                return Detector(**header, _surface=surface, _encoder=encoder)
    except (
        ValueError,
        KeyError,
        TypeError,
        OSError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise WearlineError(
            f"{source} is damaged, or is not a saved detector. Copy it again, or retrain."
        ) from error
    raise WearlineError(f"{source} is in a newer format than this release reads. Upgrade wearline.")


@checks_keywords
def train(
    healthy: Frames,
    *,
    held_out: Frames | None = None,
    method: Literal["autoencoder", "surface"] = "autoencoder",
    false_alarms: float = 0.05,
    smoothing: float | None = None,
    epochs: int = 20,
    seed: int = 0,
    progress: bool = True,
) -> Detector:
    """Learn what healthy frames look like.

    Parameters
    ----------
    healthy
        Frames of one design, cut alike.
    held_out, false_alarms
        Further healthy frames, which set the threshold as in `Detector.calibrated`. By default a
        quarter of ``healthy`` is held out.
    method
        ``"autoencoder"``, which needs torch; or ``"surface"``, the baseline: the mean healthy
        frame, moved rigidly on to each frame, plus a fitted quadratic.
    smoothing
        The deviation of the Gaussian that averages distances into anomalies. The default, a 25th of
        a frame's side, suits faults about a seventh of it wide.
    epochs
        Passes of the autoencoder over 512 random samples of the frames.
    seed
        The same seed gives the same detector on the same machine and versions.
    progress
        Whether to show progress.

    Returns
    -------
    Detector
        A detector, which scores other frames.
    """
    check_choice("method", method, ["autoencoder", "surface"])
    check_count("epochs", epochs)
    check_count("seed", seed, least=0)
    check_number("false_alarms", false_alarms, most=0.5, above=True)
    size = _check(healthy, None)
    rng = np.random.default_rng(seed)
    smoothing = float(size.mean() / 25) if smoothing is None else smoothing
    check_number("smoothing", smoothing, size.max() / 200, size.max())
    if len(healthy) < 4:
        raise DataError(
            f"{len(healthy)} frames cannot show how healthy ones vary. Give 4 at the least, and 20 "
            "or more if you can."
        )
    if held_out is None:
        apart = rng.permutation(len(healthy)) < len(healthy) // 4
        healthy, held_out = healthy[~apart], healthy[apart]
    _check(held_out, size)
    learnt = {x.local.tobytes() for x in healthy._frames}
    both = [x.name for x in held_out._frames if x.local.tobytes() in learnt]
    if both:
        raise WearlineError(
            f"The frame {both[0]!r} is both trained on and held out. Keep the two apart."
        )

    frames = healthy._frames
    encoder = list[Floats]()
    network = method == "autoencoder"
    if network:
        need("torch", "Training the autoencoder")
    with progress_bar("Fitting the healthy surface", progress):
        surface, codes = Surface.learn(frames, polynomial_modes(size.mean() / 2, rich=network))
    if network:
        from wearline.pointcloud._network import train_network

        with progress_bar("Training", progress, epochs) as show:
            encoder, surface, codes = train_network(frames, surface, codes, epochs, rng, show)
    width, height = size.tolist()
    detector = Detector(
        method,
        width,
        height,
        float(smoothing),
        int(seed),
        np.inf,
        0,
        surface.bounded(frames, codes),
        encoder,
    )
    return detector.calibrated(held_out, false_alarms=false_alarms, progress=progress)


def _check(frames: Frames, size: Floats | None) -> Floats:
    """The usual size of some frames, once all are known to be like it, or like a given one."""
    if not isinstance(frames, Frames) or not len(frames) or not frames.table.index.is_unique:
        raise WearlineError(
            "This takes the result of pointcloud.cut, with at least one frame and none twice. "
            "Pool several with +."
        )
    sizes = frames.table[["width", "height"]]
    size = sizes.median().to_numpy() if size is None else size
    odd = sizes[(abs(np.log(sizes / size)) > np.log(1.3)).any(axis=1)]
    if len(odd):
        raise DataError(
            f"The frame {odd.index[0]!r} is {odd.iloc[0, 0]:.3g} by {odd.iloc[0, 1]:.3g}, and the "
            f"healthy ones are {size[0]:.3g} by {size[1]:.3g}. Cut them alike, or train a detector "
            "for each design."
        )
    return size
