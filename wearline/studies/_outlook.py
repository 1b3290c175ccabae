"""The whole job of an outlook in one call: count, fit, test on the past, and forecast."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from wearline.core._classes import Poor
from wearline.core._errors import WearlineError, check_choice, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option, Spell
from wearline.core.environment._files import PathName
from wearline.core.environment._progress import progress_bar
from wearline.core.environment._tables import as_html, in_notebook
from wearline.data.inspections._bands import in_finer_bands
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import latest_rows, scale_of, standing_rows
from wearline.data.inspections._lowest import lowest_rating
from wearline.data.inspections._networks import (
    Network,
    components_of,
    first_component,
    keys_of,
    split_network,
)
from wearline.forecast._prospect import MODEL, Prospect, Question
from wearline.forecast._record import LOWEST
from wearline.forecast._shares import ClassesLike, check_limit, sizes_of, usual_classes
from wearline.inference._many import fit_many
from wearline.inference._result import Fit, with_outlook
from wearline.models.network._calendar import FEWEST_YEARS, has_enough_years, years_on_record
from wearline.models.network._factory import checked_network, network_model
from wearline.models.network._future import LONGEST_FORECAST
from wearline.plots._fonts import legible
from wearline.report import _outlook as outlook_report
from wearline.report import _outlook_tables
from wearline.report._document import Document
from wearline.report._markup import paragraph
from wearline.report._page import first_screen, publish
from wearline.report._terminal import outlook_results
from wearline.studies._inventory import Design, backtest_inventory, classes_or_poor
from wearline.studies._inventory_scores import InventoryBacktest
from wearline.studies._origins import YEARS_TO_FIT, checked_origins, usual_origins

_DRAWS = 100  # in each of four chains, for Laplace's approximation


class Outlook:
    """The result of `outlook`. It shows its answer in plain words, with the fan chart and a table.

    All its shares are of the rating on record, and an asset's is that of its worst component.

    Attributes
    ----------
    backtest
        The same forecast from past years beside simple rules, as `studies.backtest` gives it with
        ``origins``; or None. Only the network's totals are scored, so it has no log scores.
    fits
        By each value of ``by``, or else under the key ``""``. It is empty with too few years.
    """

    backtest: InventoryBacktest | None
    fits: dict[Any, Fit]

    def __init__(
        self,
        prospect: Prospect,
        fits: Mapping[Any, Fit],
        backtest: InventoryBacktest | None,
        lacking: str,
    ) -> None:
        self.backtest = backtest
        self.fits = dict(fits)
        self._prospect = prospect
        self._lacking = lacking

    @property
    def today(self) -> pd.Series:
        """The share in each class as the records show it, which you can count in the file."""
        return self._prospect.census.shares(self._prospect.classes)

    @property
    def change(self) -> pd.DataFrame:
        """Each class's share a year ``before`` the last records, ``today``, and the ``change``."""
        change = self._prospect.change
        before = np.nan if change is None else change.shares
        table = pd.DataFrame({"before": before, "today": self.today})
        return table.assign(change=table["today"] - table["before"])

    @property
    def shares(self) -> xr.DataArray:
        """As `forecast.shares` gives them, for each ``year`` from 0, which is today."""
        return self._prospect.shares

    @property
    def table(self) -> pd.DataFrame:
        """Those shares in per cent as text, with 90% intervals, for some calendar years."""
        return _outlook_tables.years_to_come(self._prospect)

    @property
    def watch(self) -> pd.DataFrame:
        """The ten assets not yet in the last class that are expected to add most to it.

        Each has its ``rating``, its ``size``, and its ``chance`` of being there at the horizon.
        """
        return self._prospect.watch.copy()

    @checks_keywords
    @legible
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The fan chart of the last class: the record, past forecasts, and the years to come."""
        return outlook_report.draw(self._prospect, ax)

    @checks_keywords
    def write(self, path: PathName, *, title: str | None = None) -> None:
        """Write the report, as one self-contained HTML file."""
        publish(self._document, Path(path).expanduser(), title=title, progress=False)

    @checks_keywords
    def save(self, path: PathName, *, title: str | None = None) -> None:
        """Save the fit, with all that `report.write` needs to write the same report from it."""
        if len(self.fits) != 1 or len(self._prospect.parts) != 1:
            raise WearlineError(
                f"A saved outlook is of one fit, and this has {len(self.fits)}. {self._lacking}"
                if not self.fits
                else Message(
                    "several_fits",
                    "With {by}, each part has a fit of its own. Save each of .fits by itself.",
                    by=Option("by"),
                )
            )
        (fit,) = self.fits.values()
        with_outlook(fit, self._prospect.to_save() | {"title": title}).save(path)

    @property
    def _document(self) -> Document:
        return outlook_report.document(self._prospect, self._lacking)

    def _details(self, by: str = "part", spell: Spell = str) -> list[str]:
        """The tables and the notes that follow the answer in a terminal."""
        return list(outlook_results(self._prospect, by, spell))

    def __repr__(self) -> str:
        return "\n\n".join([self._document.answer().as_text(), *self._details()])

    def _repr_html_(self) -> str:
        heading = paragraph(f"{outlook_report.heading_of_shares(self._prospect)}:")
        notes = map(paragraph, outlook_report.notes(self._prospect))
        return in_notebook(*first_screen(self._document), heading, as_html(self.table), *notes)


def as_printed(result: Outlook, by: str | None, spell: Spell) -> tuple[Document, list[str]]:
    """For the command: the plan of the report, and the tables and notes that follow its answer."""
    return result._document, result._details(by or "part", spell)


@checks_keywords
def outlook(
    data: Inspections | Mapping[str, Inspections],
    formula: str = "~ 1",
    *,
    years: int = 10,
    classes: ClassesLike = None,
    poor: Poor | None = None,
    size: str | pd.Series | None = None,
    by: str | None = None,
    origins: Sequence[int] | None = None,
    seed: int = 0,
    limit: float | None = None,
    trend: bool = True,
    method: Literal["laplace", "nuts"] = "laplace",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Outlook:
    """The shares good, fair and poor today, and in the years to come if repairs go on as they have.

    It fits `network_model`, makes the same forecast from past years to see how that fared, and
    lists the assets to watch. Ratings that were cut from a measure by ``thresholds=`` are modelled
    in finer bands, and reported in your own. If the records span fewer than four years, it gives
    today's shares alone.

    Parameters
    ----------
    data, formula
        As in `network_model`. With a dict of components, an asset's class is that of its worst.
    years
        How far ahead, from 1 to 200.
    classes
        As in `forecast.shares`, with the one to watch last. The default is the federal classes if
        the scale has them, and else its best, middle and worst thirds.
    poor
        In place of ``classes``: the ratings of one class named so, or the best of them.
    size, limit
        As in `forecast.shares`.
    by
        A column, such as the state. Each of its values is fitted by itself, and they are added up.
    origins
        The past years from which to test. The default is up to four, and ``[]`` skips the test.
    seed
        The same seed gives the same outlook.
    trend
        Whether the forecast carries the recent trend of the last class's share.
    method
        That of `fit`.
    workers, executor
        As in `fit_many`, for the parts.
    progress
        Show progress.

    Returns
    -------
    Outlook
        With ``today``, ``change``, ``shares``, ``backtest`` and ``watch``; ``write`` makes a
        report.

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck", "built": "built"}
    >>> decks = wl.read_inspections(wl.example_file("network"), **columns, scale=range(9, 2, -1))
    >>> found = wl.outlook(decks, size="area", origins=[], progress=False)
    >>> round(float(found.today["poor"]), 3)
    0.069
    """
    check_years_ahead(years)
    check_count("seed", seed, least=0)
    check_limit(limit)
    check_choice("method", method, ["laplace", "nuts"])
    network = checked_network(data, "An outlook")
    scale = scale_of(first_component(network))
    classes = classes_or_poor(classes, poor, scale)
    if classes is None:
        classes = usual_classes(scale)
    question = Question(years=int(years), classes=classes, size=size, limit=limit, seed=int(seed))
    parts = {"": network} if by is None else split_network(network, keys_of(network, by, "by"))
    if isinstance(size, pd.Series):
        _check_sizes_of_the_past(network, size)
    today = Prospect(parts=parts, fits={}, question=question)
    today.census.shares(today.classes)  # any mistake in the classes or sizes shows before the fit
    if not has_enough_years(network):
        return Outlook(today, {}, None, _what_a_forecast_needs(network))

    if origins is None:
        origins = usual_origins(parts)
        lacking = f"That needs {YEARS_TO_FIT + 1} years of records."
    else:
        origins = checked_origins(origins, network)
        lacking = "No backtest was asked for."
    make = partial(_model, formula=formula, trend=trend, today=today)
    settings: dict[str, Any] = {"method": method, "workers": workers, "executor": executor}
    if method == "laplace":
        settings["draws"] = _DRAWS

    text = "Fitting, and testing on past years" if origins else "Fitting"
    with progress_bar(text, progress, 1 + len(origins)) as show:
        fits = fit_many(_models(parts, make, by), seed=seed, progress=False, **settings)
        for key, error in fits.failed.items():
            raise WearlineError(
                Message(
                    "fit_failed",
                    "{part} could not be fitted. {error}",
                    part=key or "The network",
                    error=error,
                )
            )
        show(1)
        backtest = None
        if origins:
            design = Design(
                origins=origins,
                horizons=np.arange(1, years + 1),
                component=LOWEST,
                classes=classes,
                size=size,
                log_scores=False,
            )
            models = {MODEL: partial(make, only_lowest=True)}
            backtest = backtest_inventory(
                parts, models, design, lambda done: show(1 + done), seed, **settings
            )
    past = None if backtest is None else backtest.shares
    prospect = Prospect(parts=parts, fits=fits, question=question, past=past)
    return Outlook(prospect, fits, backtest, lacking)


def check_years_ahead(years: int) -> None:
    """Raise unless it is a horizon that the network model can reach."""
    check_count("years", years)
    if years > LONGEST_FORECAST:
        raise WearlineError(
            Message(
                "too_far_ahead",
                "{years} is too far ahead. It is a number of years from now, such as 10, and not "
                "a calendar year. Give {longest_forecast} at most.",
                years=Option("years", years),
                longest_forecast=LONGEST_FORECAST,
            )
        )


def _check_sizes_of_the_past(network: Network, size: pd.Series) -> None:
    try:
        for data in components_of(network).values():
            sizes_of(latest_rows(data), size)
    except WearlineError as error:
        raise WearlineError(
            Message(
                "past_sizes_lacking",
                "{error} An outlook shows the past too, so the assets that have left need a size.",
                error=error,
            )
        ) from None


def _what_a_forecast_needs(network: Network) -> str:
    return (
        f"No forecast can be made yet. That needs ratings of at least {FEWEST_YEARS} whole "
        f"calendar years, to tell how years differ, and these data span "
        f"{len(years_on_record(network))}. Read more years' files together; or, for a forecast "
        "without repairs, run 'wearline fit'."
    )


def _model(
    network: Network, formula: str, trend: bool, today: Prospect, only_lowest: bool = False
) -> pm.Model:
    """The model of one part, or of its records up to a past year.

    The classes follow the lowest rating alone, so a past forecast need not fit the components.
    """
    if isinstance(network, Inspections):
        network = in_finer_bands(network)
    elif only_lowest:
        network = lowest_rating(network)
    *_, poor = today.ratings_by_class(first_component(network)).values()
    return network_model(network, formula, trend=trend, poor=poor if trend else None)


def _models(parts: Mapping[Any, Network], make: Any, by: str | None) -> dict[Any, pm.Model]:
    """Of each part in which some asset stands. An error names the part."""
    models = {}
    for key, part in parts.items():
        if not any(len(standing_rows(data)) for data in components_of(part).values()):
            continue
        try:
            models[key] = make(part)
        except WearlineError as error:
            if by is None:
                raise
            raise type(error)(
                Message(
                    "part_unfit",
                    "The part {key!r} of {by!r} cannot be fitted by itself. {error} Or else join "
                    "it to another part, or leave out {other_by}.",
                    key=key,
                    by=by,
                    error=error,
                    other_by=Option("by"),
                )
            ) from None
    return models
