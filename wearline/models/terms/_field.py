"""A Gaussian field over a map, which is added to every log hazard."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._description import ReducedModel
from wearline.core._draws import points, samples, thinned
from wearline.core._errors import DataError, DataWarning, WearlineError, counted, listing, warn
from wearline.core._prior import Prior
from wearline.core._types import Method
from wearline.data._plane import STRAY, Plane
from wearline.data.inspections._edits import assets_set_aside, set_aside
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.kernels.chains._regression import distinct_rows
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.ratings._description import HazardModel, without_helpers
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Multiplier, Offsets, Priors, Term, Values, positive_priors
from wearline.models.terms._basis import SineBasis
from wearline.models.terms._field_kernels import field_alone, field_with_frailties
from wearline.models.terms._frailty import BENCHMARK, FrailtyTerm
from wearline.models.terms._frailty_kernels import Split

AVERAGE, UNNAMED = "average", "unnamed"
_NAMES, _DIMS = ("length", "sigma"), ("wave_east", "wave_north")
_INFORMATION = 0.8  # roughly, of a drop on the log hazard; it would be 1 if the drop were dated


@dataclass(frozen=True)
class FieldTerm(Term):
    """A field over the ``plane``, as a sum of about ``size`` squared functions of a ``basis``.

    ``asset`` is the column of the ids if each asset has a frailty too, and so has only one place.
    """

    plane: Plane
    degrees: bool | None = None
    size: int = 24
    basis: SineBasis = SineBasis((), (), ())  # noqa: RUF009 - it is frozen
    asset: str | None = None

    position: ClassVar[int] = 70

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Find the columns of the places."""
        asset = roles_of(data).asset
        has_frailty = any(isinstance(x, FrailtyTerm) and x.group == asset for x in terms)
        plane = Plane.find(data.pairs, self.plane.columns, self.degrees)
        return replace(self, plane=plane, asset=asset if has_frailty else None), data

    def screen(self, data: Inspections) -> Inspections:
        """Set aside the pairs whose place is missing, impossible or far astray."""
        kept = np.ones(len(data), bool)
        for faulty, reason, detail in list(self.plane.faults(data.pairs)):
            data = set_aside(data, faulty[kept], reason, detail)
            kept &= ~faulty
        return data

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The field's length and deviation."""
        return _NAMES

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The basis around the survey, and priors on its scale."""
        if both := [x for x in self.plane.columns if x in regression.design.typical]:
            raise WearlineError(f"{both[0]!r} is in coords, so take it out of the formula.")
        places = self.plane.project(data.pairs)
        if len(np.unique(places, axis=0)) < 3:
            raise DataError(
                "The assets lie at fewer than three places, too few for a field. Check coords, or "
                "use mixed_hazard with the place as its group."
            )
        basis = SineBasis.around(places, coded_pairs(data).weight, self.size)
        own = positive_priors(
            priors, "length", Prior("LogNormal", mu=np.log(basis.extent / 6), sigma=0.7)
        )
        own |= positive_priors(priors, "sigma", Prior("HalfNormal", sigma=1))
        return replace(self, basis=basis, priors=own)

    def _hyperparameters(self) -> dict[str, Tensor]:
        for axis, count in zip(_DIMS, self.basis.counts, strict=True):
            pm.modelcontext(None).add_coord(axis, range(1, count + 1))
        return {name: _priors.scalar(name, self.priors[name]) for name in _NAMES}

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The length and deviation, and the standard normal weight of each basis function."""
        return self._hyperparameters() | {"wave": pm.Normal("wave", dims=_DIMS)}

    def reduced_variables(
        self, model: HazardModel, data: Inspections, method: Method, values: Values
    ) -> dict[str, Tensor]:
        """The same with each weight scaled by what is known of it.

        Where the survey covers the box, the data hold a weight whatever its prior; elsewhere it
        follows its prior. Scaling by a power of the shrinkage between the two spares NUTS either
        funnel, and puts the joint mode of ``length`` and ``sigma`` near their marginal one. The
        Jacobian is exact.
        """
        if method not in ("nuts", "laplace"):
            raise WearlineError(
                f"method={method!r} cannot fit the hundreds of weights of a field. Use "
                "method='nuts', or method='laplace' for a first look."
            )
        basis, own, pairs = self.basis, self._hyperparameters(), coded_pairs(data)
        cover = basis.cover(basis.shortest / 2)
        changes = pairs.end - pairs.start if model.moves.one_way else pairs.end != pairs.start
        drops = max(float(pairs.weight @ changes), 0) * _INFORMATION
        information = np.full(basis.counts, drops / (cover * basis.sides.prod()))
        if (phi := values.get("phi")) is not None:  # a frailty takes up part of what its drops say
            information = (
                information * phi / (phi + np.full(1, drops / len(model.frailties[0].groups)))
            )
        log_scale = np.full(basis.counts, -cover / 2) * pt.log1p(
            information * basis.spread(**own) ** 2
        )
        wave = pm.Deterministic(
            "wave", pm.Flat("_wave", dims=_DIMS) * pt.exp(log_scale), dims=_DIMS
        )
        pm.Potential("field", (log_scale - (wave**2 + np.log(2 * np.pi)) / 2).sum())
        return own | {"wave": wave}

    @property
    def caution(self) -> float:
        """Length and deviation bend the posterior, where steps of the usual size diverge."""
        return 4.0

    def reduced(self, model: HazardModel, data: Inspections, method: Method) -> ReducedModel | None:
        """Alone, or with one frailty for each asset, the field has fused kernels of its own."""
        others = [x for x in model.terms if x is not self]
        frailty = model.frailties[0] if self.asset and not model.frailties[0].per_rating else None
        if others != ([] if frailty is None else [frailty]):
            return None
        regression, sites = model.regression, self.basis.sites(self._places(data.pairs))
        with pm.Model(check_bounds=False) as reduced:
            coefficients = regression.coefficients()
            known = {} if frailty is None else {"phi": pt.atleast_1d(frailty.phi())}
            weights = self.basis.weights(self.reduced_variables(model, data, method, known))
            if frailty is None:
                field_alone(self.basis, sites, regression, data, (*coefficients, weights))
                return ReducedModel(
                    reduced, lambda draws, _: without_helpers(draws), caution=self.caution
                )
            split = Split.of(frailty.grouped(regression, data), method)
            draw = field_with_frailties(
                self.basis, sites, split, (*coefficients, weights, known["phi"])
            )
        return ReducedModel(
            reduced,
            lambda draws, rng: split.pairs.draw_back(without_helpers(draws), ("group",), draw, rng),
            hierarchical=split.guide is not None,
            caution=self.caution,
        )

    def _places(self, pairs: pd.DataFrame) -> Floats:
        """Of each pair. An asset with a frailty has one place: the median of its records'."""
        places = self.plane.project(pairs)
        if self.asset is None:
            return places
        by_asset = pd.DataFrame(places).groupby(pd.factorize(pairs[self.asset])[0])
        return by_asset.transform("median").to_numpy()

    def offsets(self, table: pd.DataFrame) -> Offsets:
        """The field at each pair's place."""
        first, unit = distinct_rows(places := self._places(table))

        def at(values: Values) -> Any:
            if isinstance(values["wave"], np.ndarray):
                return self.basis.field(values, places[first])
            return self.basis.graph(self.basis.weights(values), places[first])

        return Offsets(unit, at)

    @property
    def statement(self) -> str:
        """The term in words."""
        (east, north), counts = self.plane.columns, self.basis.counts
        return (
            f"A Gaussian field over {east} and {north}"
            f"{', projected to metres,' * (self.plane.unit == 'm')} is added to every log rate. It "
            f"is Matérn 5/2, approximated by {counts[0]} × {counts[1]} Hilbert-space basis "
            "functions, and centred over the survey."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """With the length and deviation. `Fit.predict` gives the field."""
        return units | {"length": self.plane.unit, "sigma": "log hazard ratio"}

    def findings(self, model: HazardModel, data: Inspections, posterior: xr.Dataset) -> list[str]:
        """A field that is finer than its basis."""
        if (length := float(posterior["length"].median())) >= (shortest := self.basis.shortest):
            return []
        wanted = np.sqrt(np.prod(self.basis.counts)) * shortest / length
        return [
            f"The field's length, {length:.3g}, is below the {shortest:.3g} that its basis "
            "functions resolve, so the map is smoothed and length and sigma are biased. Try "
            f"basis={np.ceil(1.2 * wanted):.0f}, or fit a smaller area."
        ]

    def typical(self, typical: dict[str, Any]) -> dict[str, Any]:
        """The typical asset is at a place where the field is 0."""
        name = {} if self.asset is None else {self.asset: UNNAMED}
        return typical | dict.fromkeys(self.plane.columns, AVERAGE) | name

    def _average(self, table: pd.DataFrame) -> Mask:
        cells = table.reindex(columns=list(self.plane.columns)).astype(object)
        return (cells.fillna("") == AVERAGE).all(axis=1).to_numpy()

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """With frailties, each row that has no id is an asset of its own, but the typical one."""
        if self.asset is None:
            return covariates
        ids = covariates[self.asset].astype(object)
        if not (unnamed := (ids.isna() | (ids == UNNAMED)).to_numpy()).any():
            return covariates
        own = np.array([f"{UNNAMED} row {k}" for k in range(len(ids))], object)
        own[self._average(covariates)] = BENCHMARK
        return covariates.assign(**{self.asset: np.where(unnamed, own, ids)})

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which assets have a place."""
        return self.plane.usable(covariates) | self._average(covariates)

    def strays(self, data: Inspections, table: pd.DataFrame) -> Mask:
        """Which rows lie far astray, by the rule that set pairs aside. None lies in the survey."""
        places = self.plane.project(table)
        outside = ((places < self.basis.low) | (places > self.basis.high)).any(axis=1)
        astray = table.index.isin(assets_set_aside(data, STRAY))
        for faulty, reason, _ in self.plane.faults(table):
            astray |= faulty & (reason == STRAY)
        return outside & astray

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
        reach = max(float(posterior["length"].median()), self.basis.cell)
        if (far := self.basis.distance(self.plane.project(table[usable])) > reach).any():
            warn(
                f"{far.sum():,} of {len(table):,} places ({listing(table.index[usable][far], 5)}) "
                "lie farther from the survey than the field's length. The survey "
                "says little of the field there, so their forecasts widen towards its prior.",
                DataWarning,
            )

    def _at(self, table: pd.DataFrame) -> Any:
        """A function from some draws, one by one, to the field as (draw, row)."""
        usable = self.plane.usable(table)
        places = self.plane.project(table)[usable]

        def field(each: list[Values]) -> Floats:
            values = np.zeros((len(each), len(table)))
            for row, point in zip(values, each, strict=True):
                row[usable] = self.basis.field(point, places)
            return values

        return field

    def values(self, table: pd.DataFrame, posterior: xr.Dataset, draws: int | None) -> Floats:
        """The field at each row's place, as (draw, row), without a check."""
        return self._at(table)(list(points(thinned(posterior[[*_NAMES, "wave"]], draws))))

    def multiplier(self, covariates: pd.DataFrame) -> Multiplier:
        """The exponential of the field, which is 0 at the place "average"."""
        field = self._at(covariates)
        return lambda draws, _: np.exp(field(list(samples(draws))))[..., None]
