"""The spatial hazard model: the Markov hazard model with a Gaussian field on the log hazard."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import Assets
from wearline.core._draws import points, thinned
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    check_count,
    counted,
    listing,
    warn,
)
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Twin
from wearline.data._inspections import Inspections
from wearline.data._plane import STRAY, Plane
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._constant import ConstantHazards
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._likelihood import PairLikelihood
from wearline.models._mixed import MixedHazard, describe_mixed
from wearline.models._regression import Regression, set_aside, usable_pairs
from wearline.models._spatial_twin import spatial_twin
from wearline.models._waves import Waves

AVERAGE, UNNAMED = "average", "unnamed"
_OWN = ("length", "sigma")


@checks_keywords
def spatial_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    coords: Sequence[str],
    degrees: bool | None = None,
    frailty: bool = False,
    basis: int = 24,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with a Gaussian field, Matérn 5/2, added to every log hazard.

    Parameters
    ----------
    data, formula, effects
        As in `markov_hazard`.
    coords
        The columns of each asset's place, east and then north. Pairs whose place is missing,
        impossible or far astray are set aside with a warning.
    degrees
        Whether they are longitude and latitude, which are projected to metres. By default they
        are if their names say so.
    frailty
        Also give each asset a gamma frailty, as in `mixed_hazard`.
    basis
        The field is a sum of about this many waves squared. `Fit.diagnose` says when the data ask
        for more.
    priors
        As in `markov_hazard`; and ``"length"``, ``"sigma"`` and ``"phi"``, which must be positive.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, at a place where the field has its mean over
        the survey; the field's ``length`` and deviation ``sigma``; the standard normal weights
        ``wave`` (wave_east, wave_north); and with frailties, ``phi`` and ``frailty`` (group).
    """
    check_count("basis", basis, least=2)
    data = usable_pairs(data, formula)
    plane, kept = Plane.find(data.pairs, coords, degrees), np.ones(len(data), bool)
    for faulty, reason, detail in list(plane.faults(data.pairs)):
        data = set_aside(data, faulty[kept], reason, detail)
        kept &= ~faulty

    mixed = None
    if not frailty:
        regression = Regression.learn(data, formula, effects, priors, others=_OWN)
    elif data._roles.asset is None:
        raise DataError("frailty=True needs the assets' ids. Read the data with asset=.")
    else:
        mixed, data = describe_mixed(data, formula, data._roles.asset, False, priors, effects, _OWN)
        regression = mixed.regression
    if both := [x for x in plane.columns if x in regression.design.typical]:
        raise WearlineError(f"{both[0]!r} is in coords, so take it out of the formula.")
    places = plane.project(data.pairs)
    if len(np.unique(places, axis=0)) < 3:
        raise DataError(
            "The assets lie at fewer than three places, too few for a field. Check coords, or use "
            "mixed_hazard with the place as its group."
        )

    waves = Waves.around(places, data._weight, basis)
    defaults = (
        Prior("LogNormal", mu=np.log(waves.extent / 6), sigma=0.7),
        Prior("HalfNormal", sigma=1),
    )
    own = []
    for name, default in zip(_OWN, defaults, strict=True):
        own += _priors.for_each((priors or {}).get(name, default), name, 1)
        _priors.check_positive(name, own[-1:])
    return attach(SpatialHazard(regression, plane, waves, tuple(own), mixed), data)


@dataclass(frozen=True)
class SpatialHazard(HazardRegression):
    """The description of `spatial_hazard`'s models. ``mixed`` is the same without the field."""

    kind: ClassVar[str] = "spatial_hazard"
    plane: Plane
    waves: Waves
    field_priors: tuple[Prior, ...]
    mixed: MixedHazard | None

    @property
    def statement(self) -> str:
        """The model in words."""
        east, north = self.plane.columns
        return (
            f"{super().statement} A Gaussian field over {east} and {north}"
            f"{', projected to metres,' * (self.plane.unit == 'm')} is added to every log rate. It "
            f"is Matérn 5/2, approximated by {self.waves.counts[0]} × {self.waves.counts[1]} "
            "Hilbert-space basis functions, and centred over the survey."
        ) + (f" {self.mixed.frailty_statement}" if self.mixed else "")

    @property
    def group(self) -> str | None:
        """The column of the ids, if there are frailties."""
        return None if self.mixed is None else self.mixed.group

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows. `Fit.predict` gives the field."""
        own = {"length": self.plane.unit, "sigma": "log hazard ratio"}
        return {**(self.mixed or self.regression).units, **own}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        own = dict(zip(_OWN, self.field_priors, strict=True))
        return {**(self.mixed or self.regression).priors, **own}

    @property
    def typical(self) -> Mapping[str, Any]:
        """The typical asset, at a place where the field is 0."""
        name = {} if self.group is None else {self.group: UNNAMED}
        return {**super().typical, **dict.fromkeys(self.plane.columns, AVERAGE), **name}

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        return (self.mixed.to_json() if self.mixed else super().to_json()) | {
            "plane": vars(self.plane),
            "waves": self.waves.to_json(),
            "field_priors": _priors.to_json(self.field_priors),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        return cls(
            Regression.from_json(stored["regression"]),
            Plane.from_json(stored["plane"]),
            Waves.from_json(stored["waves"]),
            _priors.from_json(stored["field_priors"]),
            MixedHazard.from_json(stored) if "group" in stored else None,
        )

    def places(self, data: Inspections) -> Floats:
        """Of each pair. An asset with a frailty has one place: the median of its records'."""
        places = self.plane.project(data.pairs)
        if self.group is None:
            return places
        by_asset = pd.DataFrame(places).groupby(pd.factorize(data.pairs[self.group])[0])
        return by_asset.transform("median").to_numpy()

    def hyperparameters(self) -> list[Any]:
        """Add ``length`` and ``sigma`` to the model in context, and the dims of the waves."""
        for axis, count in zip(("wave_east", "wave_north"), self.waves.counts, strict=True):
            pm.modelcontext(None).add_coord(axis, range(1, count + 1))
        return [_priors.scalar(*x) for x in zip(_OWN, self.field_priors, strict=True)]

    def build(self, data: Inspections) -> pm.Model:
        """The model with every weight and frailty, and an observed entry for each pair."""
        with pm.Model() as model:
            log_hazards = self.regression.pair_log_hazards(*self.regression.coefficients(), data)
            spread = self.waves.spread(*self.hyperparameters())
            wave = pm.Normal("wave", dims=("wave_east", "wave_north"))
            logs = self.waves.graph(spread * wave, self.places(data))
            if self.mixed is not None:
                logs += self.mixed.pair_log_frailties(data)
            self.observe(data, log_hazards + pt.shape_padright(logs))
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """The same on fused kernels, with the weights scaled to their posterior."""
        if method not in ("nuts", "laplace"):
            raise WearlineError(
                f"method={method!r} cannot fit the hundreds of weights of a field. Use "
                "method='nuts', or method='laplace' for a first look."
            )
        return spatial_twin(self, data, method)

    def likelihood(self, data: Inspections) -> "SpatialLikelihood":
        """Of each pair, given the field and the frailties."""
        base = self.mixed.likelihood(data) if self.mixed else PairLikelihood(self.regression, data)
        return SpatialLikelihood(self.regression, data, base, self)

    def group_of_rows(self, data: Inspections) -> Integers:
        """The position of each pair's asset, if the assets have frailties."""
        assert self.mixed is not None
        return self.mixed.places(data)

    def frailties_at(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at normal scores, if the assets have frailties."""
        assert self.mixed is not None
        return self.mixed.frailties_at(point, scores)

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """Also whether the field is finer than the waves."""
        findings = super().findings(data, posterior, method)
        if (length := float(posterior["length"].median())) < self.waves.shortest:
            wanted = np.sqrt(np.prod(self.waves.counts)) * self.waves.shortest / length
            findings.append(
                f"The field's length, {length:.3g}, is below the {self.waves.shortest:.3g} that "
                "its waves resolve, so the map is smoothed and length and sigma are biased. Try "
                f"basis={np.ceil(1.2 * wanted):.0f}, or fit a smaller area."
            )
        return findings

    def _average(self, table: pd.DataFrame) -> NDArray[np.bool_]:
        cells = table.reindex(columns=list(self.plane.columns)).astype(object)
        return (cells.fillna("") == AVERAGE).all(axis=1).to_numpy()

    def can_forecast(self, covariates: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows the formula can take, and have a place."""
        placed = self.plane.usable(covariates) | self._average(covariates)
        return super().can_forecast(covariates) & placed

    def check_places(self, table: pd.DataFrame, posterior: xr.Dataset) -> None:
        """Raise for rows without a place, and warn of those far from the survey."""
        usable = self.plane.usable(table)
        if (lost := ~usable & ~self._average(table)).any():
            raise DataError(
                f"{' or '.join(self.plane.columns)} is missing or impossible in "
                f"{counted(lost.sum(), 'row')} ({listing(table.index[lost], 5)}). Correct them, "
                f"leave them out, or give {AVERAGE!r} for both."
            )
        # Distances are known only to within a cell, and a surveyed place is never far.
        reach = max(float(posterior["length"].median()), self.waves.cell)
        if (far := self.waves.distance(self.plane.project(table[usable])) > reach).any():
            warn(
                f"{far.sum():,} of {len(table):,} places ({listing(table.index[usable][far], 5)}) "
                "lie farther from the survey than the field's length. The survey "
                "says little of the field there, so their forecasts widen towards its prior.",
                DataWarning,
            )

    def _field(self, table: pd.DataFrame) -> Callable[[Mapping[Any, Any]], Floats]:
        """A function from draws along one axis to the field, as (draw, row)."""
        usable = self.plane.usable(table)
        places = self.plane.project(table)[usable]

        def field(draws: Mapping[Any, Any]) -> Floats:
            arrays = {name: np.asarray(draws[name]) for name in (*_OWN, "wave")}
            values = np.zeros((len(arrays["wave"]), len(table)))
            for k, row in enumerate(values):
                row[usable] = self.waves.field({name: x[k] for name, x in arrays.items()}, places)
            return values

        return field

    def predict(self, data: Any, posterior: xr.Dataset, new: pd.DataFrame, rng: Any) -> Floats:
        """The field, as (draw, row)."""
        self.check_places(new, posterior)
        return self.field(new, posterior, None)

    def field(self, table: pd.DataFrame, posterior: xr.Dataset, draws: int | None) -> Floats:
        """The same for some of the draws, without a check."""
        each = list(points(thinned(posterior[[*_OWN, "wave"]], draws)))
        return self._field(table)({name: [x[name] for x in each] for name in each[0]})

    def strays(self, data: Inspections, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows lie far astray, by the rule that set pairs aside. None lies in the survey."""
        places, listed = self.plane.project(table), data.report._entries
        outside = ((places < self.waves.low) | (places > self.waves.high)).any(axis=1)
        astray = table.index.isin(listed["asset"][listed["reason"] == STRAY].dropna())
        for faulty, reason, _ in self.plane.faults(table):
            astray |= faulty & (reason == STRAY)
        return outside & astray

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """With frailties, each row that has no id is an asset of its own, but the typical one."""
        if (mixed := self.mixed) is None:
            return covariates
        ids = covariates[mixed.group].astype(object)
        unnamed = (ids.isna() | (ids == UNNAMED)).to_numpy()
        if not unnamed.any():
            return covariates
        own = np.array([f"{UNNAMED} row {k}" for k in range(len(ids))], object)
        own[self._average(covariates)] = mixed.typical[mixed.group]
        return covariates.assign(**{mixed.group: np.where(unnamed, own, ids)})

    def future(self, assets: Assets) -> Future:
        """Constant hazards, given the field. An asset that was not surveyed is a new group."""
        field, plain = self._field(assets.covariates), self.constant_rates(assets)

        def rates(draws: xr.Dataset) -> Floats:
            return plain(draws) * np.exp(field(draws))[..., None]

        if self.mixed is None:
            return lambda draws, _: ConstantHazards(rates(draws), assets.rating)
        groups = self.mixed.groups_of(assets.covariates[self.mixed.group])
        return lambda draws, unknown: groups.process(rates(draws), assets.rating, draws, unknown)


@dataclass(frozen=True)
class SpatialLikelihood(PairLikelihood):
    """The ``base`` with the field added."""

    base: PairLikelihood
    model: SpatialHazard

    @cached_property
    def _places(self) -> Floats:
        return self.model.places(self.data)

    def log_hazards(self, point: Point) -> Floats:
        """As (pair, rating)."""
        return self.base.log_hazards(point) + self.model.waves.field(point, self._places)[:, None]
