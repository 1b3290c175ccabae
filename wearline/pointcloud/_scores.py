"""What a detector found, and its export."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wearline.core._errors import DataWarning, check_choice, listing, warn
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName, replacing
from wearline.core.environment._tables import Tables, spreadsheet_safe
from wearline.pointcloud._las import system_records, write_las
from wearline.pointcloud._records import write_ply
from wearline.pointcloud._scan import Scan, metres_per_unit
from wearline.pointcloud._units import METRES, in_words


@dataclass(frozen=True, repr=False)
class Scores(Tables):
    """The result of `Detector.score`. Lengths are in metres, and places in the scan's coordinates.

    Attributes
    ----------
    frames
        For each: its ``score``, the largest anomaly either way; whether that is ``flagged``; the
        signed anomaly there, ``peak``, with its place; the number of ``points``; and the share of
        the frame that they have ``covered``. A fault in the rest goes unseen.
    threshold
        Above which a score is flagged.
    """

    frames: pd.DataFrame
    threshold: float
    _scan: Scan
    _points: pd.DataFrame

    @property
    def points(self) -> pd.DataFrame:
        """The scan with each point's ``frame``, ``distance`` and ``anomaly``, or NaN outside.

        The distance from the healthy surface is along its normal, and positive outwards. The
        anomaly is the local mean of the distances, from which the scanner's noise has gone.
        """
        return self._scan.points.drop(columns=self._points.columns, errors="ignore").join(
            self._points
        )

    @checks_keywords
    def export(self, path: PathName) -> None:
        """Write `points` as ``.csv``, ``.ply``, ``.las`` or ``.laz``.

        The last three hold only numbers, so there a frame is its position in `frames`, from 1, with
        0 for none. Coordinates stay in the scan's own units, and LAS and LAZ keep its coordinate
        system. ``distance`` and ``anomaly`` are in metres.
        """
        ending = Path(path).suffix.lower()
        table = self.points
        check_choice("The file's ending", ending, [".csv", ".ply", ".las", ".laz"])
        self._warn_of_lost_system(Path(path).name, is_las=ending in (".las", ".laz"))
        with replacing(path) as temporary:
            if ending == ".csv":
                spreadsheet_safe(table).to_csv(temporary, index=False, encoding="utf-8-sig")
                return
            table["frame"] = (table["frame"].cat.codes.astype(np.int32) + 1).to_numpy()
            table = table.astype(dict.fromkeys(table.select_dtypes(bool), np.uint8))
            words = list(table.select_dtypes(exclude="number"))
            if words:
                warn(
                    f"{listing(words)} left out of {Path(path).name}, which holds only numbers. "
                    "CSV keeps text.",
                    DataWarning,
                )
            if ending == ".ply":
                write_ply(temporary, table.drop(columns=words))
            else:
                write_las(temporary, table.drop(columns=words), self._scan._las_header)

    def _warn_of_lost_system(self, name: str, *, is_las: bool) -> None:
        scan = self._scan
        if scan._mixed_scales is not None:
            warn(
                f"{name} pools scans whose coordinate systems or units differ, so each point keeps "
                "its own coordinates and the file names no system. Export each scan by itself.",
                DataWarning,
            )
        elif scan._units != (METRES, METRES) and not (is_las and system_records(scan._las_header)):
            warn(
                f"{name} has its coordinates in {in_words(scan._units)}, as the scan does, but "
                "does not say so. To read it, set units=. Its distance and anomaly are in metres.",
                DataWarning,
            )


def points_in_metres(scores: Scores) -> pd.DataFrame:
    """`Scores.points`, with the coordinates in metres whatever the scan's own unit."""
    points = scores.points
    points[["x", "y", "z"]] *= metres_per_unit(scores._scan)
    return points
