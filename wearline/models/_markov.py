"""The Markov hazard model: each rating is left at a constant rate that depends on covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pymc as pm

from wearline.core._assets import Assets
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Twin
from wearline.data._inspections import Inspections
from wearline.models._attach import attach
from wearline.models._banded import describe_banded
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._likelihood import PairLikelihood, by_asset
from wearline.models._regression import Regression, usable_pairs
from wearline.models._stepped import stepped_future


@checks_keywords
def markov_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
    age_bands: Sequence[float] | None = None,
) -> pm.Model:
    """The Markov hazard model: an asset leaves rating i at the rate exp(interceptᵢ + x·βᵢ) a year.

    Parameters
    ----------
    data
        From one of the readers. Pairs that the formula cannot use are set aside with a warning.
    formula
        The covariates, such as ``"~ np.log(traffic) + material"``.
    priors
        Replacements for the defaults. ``"intercept"`` is the log hazard per year at the mean of
        the covariates. ``"beta"`` is every effect, on the user's scale; a term's name, or an
        effect's label such as ``"traffic[7]"``, narrows that.
    effects
        ``"each"`` gives a covariate its own effect on each rating, and ``"shared"`` one for all.
        A dict sets this by term, and there a list of ratings confines the effect to them, with
        an inner list for ratings that share one.
    age_bands
        The ages at which the hazards may change, such as ``[20, 40]``. The formula gains the
        category ``age_band``, unless it already uses that. Ages come from ``built=``, or else from
        a column ``age``.

    Returns
    -------
    pm.Model
        A model with ``intercept`` (rating), the log hazard with all covariates at 0; ``beta``
        (effect); the typical asset's ``stay`` (rating) and ``life`` in years; and the observed
        ``after`` (pair), counted from 0.
    """
    if age_bands is not None:
        return attach(*describe_banded(data, formula, age_bands, priors, effects))
    data = usable_pairs(data, formula)
    return attach(MarkovHazard(Regression.learn(data, formula, effects, priors)), data)


@dataclass(frozen=True)
class MarkovHazard(HazardRegression):
    """The description of `markov_hazard`'s models."""

    kind: ClassVar[str] = "markov_hazard"
    group: ClassVar[None] = None

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        return cls(Regression.from_json(stored["regression"]))

    def build(self, data: Inspections) -> pm.Model:
        """The model with an observed entry for each pair."""
        with pm.Model() as model:
            coefficients = self.regression.coefficients()
            self.observe(data, self.regression.pair_log_hazards(*coefficients, data))
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """The model with identical rows merged, on the fused kernel."""
        with pm.Model(check_bounds=False) as model:
            pm.Potential("after", self.regression.logp(self.regression.named_coefficients(), data))
        return Twin(model, cluster_logp=by_asset(data, self.likelihood(data), method))

    def likelihood(self, data: Inspections) -> PairLikelihood:
        """Of each pair."""
        return PairLikelihood(self.regression, data)

    def future(self, assets: Assets) -> Future:
        """Constant hazards, unless the formula reads the asset's past."""
        if self.regression.past:
            return stepped_future(self.regression, assets)
        return super().future(assets)
