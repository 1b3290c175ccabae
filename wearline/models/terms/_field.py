"""A Gaussian field over a map, which is added to every log hazard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._description import ReducedModel
from wearline.core._draws import points, samples, thinned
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
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._types import Method
from wearline.data._plane import STRAY, Plane, check_coords
from wearline.data.inspections._edits import assets_set_aside, set_aside
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.kernels.chains._regression import distinct_rows
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.ratings._description import HazardModel, without_helpers
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Geometry,
    Inputs,
    Multiplier,
    Offsets,
    Priors,
    RateTerm,
    Role,
    Values,
    positive_priors,
)
from wearline.models.ratings._term_list import TermList
from wearline.models.terms._basis import SineBasis
from wearline.models.terms._field_kernels import field_alone, field_with_frailties
from wearline.models.terms._frailty import BENCHMARK
from wearline.models.terms._frailty_kernels import Split

AVERAGE = "average"  # as a place: one at which the field is 0
UNNAMED = "unnamed"
_NAMES = ("length", "sigma")
_DIMS = ("wave_east", "wave_north")
_INFORMATION = 0.8  # roughly, of a drop on the log hazard; it would be 1 if the drop were dated


@checks_keywords
class Field(Options):
    """A Gaussian field over a map, which is added to every log hazard.

    It has the variables ``length`` and ``sigma``, which also name their priors, and the standard
    normal weights ``wave`` of its basis functions.

    Parameters
    ----------
    coords
        The columns of each asset's place, east and then north. Pairs whose place is missing,
        impossible or far astray are set aside with a warning.
    degrees
        Whether they are longitude and latitude, which are projected to metres. By default they
        are if their names say so.
    basis
        The field is a sum of about this many basis functions squared.
    """

    def __init__(
        self, coords: Sequence[str], *, degrees: bool | None = None, basis: int = 24
    ) -> None:
        check_count("basis", basis, least=2)
        term = FieldTerm(Plane(check_coords(coords), None), degrees, int(basis))
        super().__init__(term, coords=coords, degrees=degrees, basis=basis)


@dataclass(frozen=True)
class FieldTerm(RateTerm):
    """A field over the ``plane``, as a sum of about ``size`` squared functions of a ``basis``.

    ``asset`` is the column of the ids if each asset has a frailty too, and so has only one place.
    """

    plane: Plane
    degrees: bool | None = None
    size: int = 24
    basis: SineBasis = SineBasis((), (), ())  # noqa: RUF009 - it is frozen
    asset: str | None = None

    position: ClassVar[int] = 70
    role: ClassVar[Role] = "field"

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Find the columns of the places."""
        asset = roles_of(data).asset
        has_frailty = any(term.group == asset for term in terms.with_role("frailty"))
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
        for column in self.plane.columns:
            if column in regression.design.typical:
                raise WearlineError(f"{column!r} is in coords, so take it out of the formula.")
        places = self.plane.project(data.pairs)
        if len(np.unique(places, axis=0)) < 3:
            raise DataError(
                "The assets lie at fewer than three places, too few for a field. Check coords, or "
                "use mixed_hazard with the place as its group."
            )
        basis = SineBasis.around(places, coded_pairs(data).weight, self.size)
        usual_length = Prior("LogNormal", mu=np.log(basis.extent / 6), sigma=0.7)
        length = positive_priors(priors, "length", usual_length)
        sigma = positive_priors(priors, "sigma", Prior("HalfNormal", sigma=1))
        return replace(self, basis=basis, priors=length | sigma)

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
                Message(
                    "method_refused",
                    "{method} cannot fit the hundreds of weights of a field. Use {nuts}, or "
                    "{laplace} for a first look.",
                    method=Option("method", method),
                    nuts=Option("method", "nuts"),
                    laplace=Option("method", "laplace"),
                )
            )
        hyperparameters = self._hyperparameters()
        cover = self.basis.cover(self.basis.shortest / 2)
        information = self._information(model, data, cover, values.get("phi"))
        prior_variance = self.basis.spread(**hyperparameters) ** 2
        log_scale = np.full(self.basis.counts, -cover / 2) * pt.log1p(information * prior_variance)
        wave = pm.Flat("_wave", dims=_DIMS) * pt.exp(log_scale)
        wave = pm.Deterministic("wave", wave, dims=_DIMS)
        pm.Potential("field", (log_scale - (wave**2 + np.log(2 * np.pi)) / 2).sum())
        return hyperparameters | {"wave": wave}

    def _information(
        self, model: HazardModel, data: Inspections, cover: float, phi: Tensor
    ) -> Tensor:
        """Roughly what the data say of each weight, if they cover that share of the box."""
        pairs = coded_pairs(data)
        changes = pairs.end - pairs.start if model.moves.one_way else pairs.end != pairs.start
        drops = max(float(pairs.weight @ changes), 0) * _INFORMATION
        information = np.full(self.basis.counts, drops / (cover * self.basis.sides.prod()))
        if phi is None:
            return information
        # A frailty takes up part of what its group's drops say.
        drops_of_a_group = np.full(1, drops / len(model.frailties[0].groups))
        return information * phi / (phi + drops_of_a_group)

    @property
    def geometry(self) -> Geometry:
        """Length and deviation bend the posterior, where steps of the usual size diverge."""
        return Geometry(caution=4.0)

    def reduced(self, model: HazardModel, data: Inspections, method: Method) -> ReducedModel | None:
        """Alone, or with one frailty for each asset, the field has fused kernels of its own."""
        if len(model.terms) == 1:
            return self._reduced_alone(model, data, method)
        if len(model.terms) == 2 and self.asset and not model.frailties[0].per_rating:
            return self._reduced_with_frailty(model, data, method)
        return None

    def _reduced_alone(self, model: HazardModel, data: Inspections, method: Method) -> ReducedModel:
        sites = self.basis.sites(self._places(data.pairs))
        with pm.Model(check_bounds=False) as reduced:
            intercept, beta = model.regression.coefficients()
            weights = self.basis.weights(self.reduced_variables(model, data, method, {}))
            field_alone(self.basis, sites, model.regression, data, (intercept, beta, weights))
        return ReducedModel(
            reduced, restore=lambda draws, _: without_helpers(draws), caution=self.geometry.caution
        )

    def _reduced_with_frailty(
        self, model: HazardModel, data: Inspections, method: Method
    ) -> ReducedModel:
        (frailty,) = model.frailties
        sites = self.basis.sites(self._places(data.pairs))
        with pm.Model(check_bounds=False) as reduced:
            intercept, beta = model.regression.coefficients()
            phi = pt.atleast_1d(frailty.phi())
            weights = self.basis.weights(self.reduced_variables(model, data, method, {"phi": phi}))
            split = Split.of(frailty.grouped(model.regression, data), method)
            draw = field_with_frailties(self.basis, sites, split, (intercept, beta, weights, phi))

        def restore(draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
            return split.pairs.draw_back(without_helpers(draws), ("group",), draw, rng)

        return ReducedModel(
            reduced,
            restore=restore,
            hierarchical=split.guide is not None,
            caution=self.geometry.caution,
        )

    def _places(self, pairs: pd.DataFrame) -> Floats:
        """Each pair's place. An asset with a frailty has one: the median of its records'."""
        places = self.plane.project(pairs)
        if self.asset is None:
            return places
        by_asset = pd.DataFrame(places).groupby(pd.factorize(pairs[self.asset])[0])
        return by_asset.transform("median").to_numpy()

    def offsets(self, table: pd.DataFrame) -> Offsets:
        """The field at each pair's place."""
        places = self._places(table)
        first, unit = distinct_rows(places)

        def at(values: Values) -> Tensor:
            if isinstance(values["wave"], np.ndarray):
                return self.basis.field(values, places[first])
            return self.basis.graph(self.basis.weights(values), places[first])

        return Offsets(unit, at)

    @property
    def statement(self) -> str:
        """The term in words."""
        east, north = self.plane.columns
        projected = ", projected to metres," if self.plane.unit == "m" else ""
        counts = " × ".join(map(str, self.basis.counts))
        return (
            f"A Gaussian field over {east} and {north}{projected} is added to every log rate. It "
            f"is Matérn 5/2, approximated by {counts} Hilbert-space basis functions, and centred "
            "over the survey."
        )

    @property
    def units(self) -> dict[str, str]:
        """The length and the deviation. `Fit.predict` gives the field."""
        return {"length": self.plane.unit, "sigma": "log hazard ratio"}

    def findings(
        self, model: HazardModel, data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """A field that is finer than its basis."""
        length = float(posterior["length"].median())
        if length >= self.basis.shortest:
            return []
        wanted = np.sqrt(np.prod(self.basis.counts)) * self.basis.shortest / length
        finding = Message(
            "coarse_basis",
            "The field's length, {length:.3g}, is below the {shortest:.3g} that its basis "
            "functions resolve, so the map is smoothed and length and sigma are biased. Try "
            "{basis}, or fit a smaller area.",
            length=length,
            shortest=self.basis.shortest,
            basis=Option("basis", int(np.ceil(1.2 * wanted))),
        )
        return [finding]

    @property
    def inputs(self) -> Inputs:
        """The typical asset is at a place where the field is 0."""
        typical = dict.fromkeys(self.plane.columns, AVERAGE)
        if self.asset is not None:
            typical[self.asset] = UNNAMED
        return Inputs(typical=typical)

    def _average(self, table: pd.DataFrame) -> Mask:
        cells = table.reindex(columns=list(self.plane.columns)).astype(object)
        return (cells.fillna("") == AVERAGE).all(axis=1).to_numpy()

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """With frailties, each row that has no id is an asset of its own, but the typical one."""
        if self.asset is None:
            return covariates
        ids = covariates[self.asset].astype(object)
        unnamed = (ids.isna() | (ids == UNNAMED)).to_numpy()
        if not unnamed.any():
            return covariates
        names = np.array([f"{UNNAMED} row {k}" for k in range(len(ids))], object)
        names[self._average(covariates)] = BENCHMARK
        return covariates.assign(**{self.asset: np.where(unnamed, names, ids)})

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
        lost = ~usable & ~self._average(table)
        if lost.any():
            raise DataError(
                f"{' or '.join(self.plane.columns)} is missing or impossible in "
                f"{counted(lost.sum(), 'row')} ({listing(table.index[lost], 5)}). Correct them, "
                f"leave them out, or give {AVERAGE!r} for both."
            )
        # Distances are known only to within a cell, and a surveyed place is never far.
        reach = max(float(posterior["length"].median()), self.basis.cell)
        far = self.basis.distance(self.plane.project(table[usable])) > reach
        if far.any():
            warn(
                f"{far.sum():,} of {len(table):,} places ({listing(table.index[usable][far], 5)}) "
                "lie farther from the survey than the field's length. The survey "
                "says little of the field there, so their forecasts widen towards its prior.",
                DataWarning,
            )

    def _at(self, table: pd.DataFrame) -> Callable[[list[Values]], Floats]:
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
