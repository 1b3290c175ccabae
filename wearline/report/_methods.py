"""What was fitted and how, in sentences for a methods section."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from wearline.core._description import LaplaceStatement
from wearline.core._errors import counted, listing
from wearline.core._fits import check_fit, description_of, is_edited, side_name
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._types import Data
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_CHAINS = "{chains} of {draws:,} draws, each after {tune:,} of tuning"
_METHODS = {
    "nuts": f"The posterior was sampled by nutpie's No-U-Turn sampler, in {_CHAINS}, with "
    "target_accept = {target_accept} and seed {seed}.",
    "metropolis": f"The posterior was sampled by adaptive Metropolis–Hastings, in {_CHAINS}, with "
    "seed {seed}.",
    "laplace": "The posterior was approximated by a normal law at its mode on the unconstrained "
    "scale, from which {total:,} draws were taken with seed {seed}.",
    "mle": "The parameters were estimated by maximum likelihood, with standard errors from the "
    "observed information.",
    "prior": "The {total:,} draws are from the prior alone, with seed {seed}.",
}
_OWN_DRAWS = "{total:,} draws were taken with seed {seed}."


@checks_keywords
def methods(fit: "Fit") -> str:
    """The data, model, priors, method, seed, diagnosis and versions, as plain paragraphs.

    Every figure comes from the fit, so it serves a loaded one too.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.

    Returns
    -------
    str
        The text.
    """
    check_fit(fit, "methods")
    parts = [about_data(fit.data), about_model(fit), about_priors(fit), about_method(fit)]
    return "\n\n".join(filter(None, [*parts, about_versions(fit)]))


def about_data(data: Data) -> str:
    """Empty if there are none."""
    if isinstance(data, Mapping):
        return " ".join(f"{name.capitalize()}: {about_data(x)}" for name, x in data.items())
    if not isinstance(data, Inspections):
        return "" if data is None else f"The data are {counted(len(data), 'row')}."
    asset, report = roles_of(data).asset, data.report
    assets = "" if asset is None else f" of {counted(data.pairs[asset].nunique(), 'asset')}"
    weight = (
        ""
        if roles_of(data).weight is None
        else f", with a total weight of {coded_pairs(data).weight.sum():,.10g}"
    )
    reasons = listing((f"{reason}: {count:,}" for reason, count in report.counts.items()), 50)
    aside = (
        f"{sum(report.counts.values()):,} were set aside ({reasons})"
        if reasons
        else "none was set aside"
    )
    return (
        f"The data are {counted(len(data), 'pair')} of inspections{assets}{weight}, on the scale "
        f"{scale_of(data)} from best to worst. Of {counted(report.rows_read, 'row')} read, {aside}."
    )


def about_model(fit: "Fit") -> str:
    """With a caution where the model is not a factory's own."""
    description = description_of(fit)
    if description is None:
        return "The model was written by hand in PyMC, so its form and priors are not recorded."
    approximated = _own_approximation(fit)
    sentences = [description.statement if approximated is None else approximated.model]
    side = side_name(fit)
    if side:
        sentences.append(f"This is the side {side!r}, fitted jointly with the rest.")
    if is_edited(fit):
        sentences.append("It was then changed by hand, and the changes are not recorded.")
    return " ".join(sentences)


def _own_approximation(fit: "Fit") -> LaplaceStatement | None:
    """The words for a model's own Laplace approximation, if that made the draws."""
    description = description_of(fit)
    # A model that was changed by hand is fitted as any PyMC model is.
    if description is None or fit.method != "laplace" or is_edited(fit):
        return None
    return description.laplace_statement


def table_of_priors(fit: "Fit") -> pd.DataFrame:
    """Each distinct prior, with its parameters. It is empty if none was used or is known."""
    shared: dict[Prior, list[str]] = {}
    if description_of(fit) is not None and fit.method != "mle":
        for label, prior in fit.priors.items():
            shared.setdefault(prior, []).append(label)
    rows = [(", ".join(labels), _prior(prior)) for prior, labels in shared.items()]
    return pd.DataFrame(rows, columns=["parameters", "prior"])


def about_centring(fit: "Fit") -> str:
    """A sentence with a space before it, if the intercepts' priors are not those of a summary."""
    centred = any(str(name).endswith("centred_intercept") for name in fit.posterior)
    return " An intercept's prior applies at the mean of the covariates." * centred


def about_priors(fit: "Fit") -> str:
    """`table_of_priors`, as a sentence."""
    each = "; ".join(f"{labels} ~ {prior}" for labels, prior in table_of_priors(fit).to_numpy())
    return (
        f"The priors, in PyMC's parametrisation, are: {each}.{about_centring(fit)}" if each else ""
    )


def _prior(prior: Prior) -> str:
    def number(x: Any) -> str:
        return f"[{', '.join(map(number, x))}]" if isinstance(x, tuple | list) else f"{x:.4g}"

    parameters = ", ".join(f"{name}={number(x)}" for name, x in prior.parameters.items())
    return f"{prior.distribution}({parameters})"


def about_method(fit: "Fit") -> str:
    """And what the diagnosis found."""
    settings, diagnosis = fit.settings, fit.diagnose()
    chains = settings.get("chains", 1)
    words = settings | {
        "chains": counted(chains, "chain"),
        "total": chains * settings.get("draws", 1),
    }
    approximated = _own_approximation(fit)
    if approximated is None:
        text = _METHODS[fit.method].format(**words)
    else:
        text = f"{approximated.method} {_OWN_DRAWS.format(**words)}"
    if fit.method == "prior":
        return text
    return " ".join(
        [text, f"Checks: {diagnosis.checks}.", *(f"Warning: {x}" for x in diagnosis.findings)]
    )


def about_versions(fit: "Fit") -> str:
    """Those that made the draws."""
    return f"Software: {', '.join(f'{name} {x}' for name, x in fit.versions.items())}."
