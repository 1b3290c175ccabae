"""What was fitted and how, in sentences for a methods section."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from wearline.core._description import LaplaceStatement
from wearline.core._errors import counted, listing
from wearline.core._fits import check_fit, description_of, is_edited, side_name
from wearline.core._keywords import checks_keywords
from wearline.core._messages import joined
from wearline.core._prior import Prior
from wearline.core._types import Data
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of
from wearline.data.inspections._report import Report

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
    paragraphs = [
        about_data(fit.data),
        about_model(fit),
        _about_priors(fit),
        about_method(fit),
        about_versions(fit),
    ]
    return "\n\n".join(filter(None, paragraphs))


def about_data(data: Data) -> str:
    """How much data was used, and what was set aside. It is empty if a fit keeps no data."""
    if data is None:
        return ""
    if isinstance(data, Mapping):
        return " ".join(f"{name.capitalize()}: {about_data(side)}" for name, side in data.items())
    if isinstance(data, Inspections):
        return f"{_about_pairs(data)} {_about_rows(data.report)}"
    return f"The data are {counted(len(data), 'row')}."


def _about_pairs(data: Inspections) -> str:
    roles = roles_of(data)
    text = f"The data are {counted(len(data), 'pair')} of inspections"
    if roles.asset is not None:
        text += f" of {counted(data.pairs[roles.asset].nunique(), 'asset')}"
    if roles.weight is not None:
        text += f", with a total weight of {coded_pairs(data).weight.sum():,.10g}"
    return f"{text}, on the scale {scale_of(data)} from best to worst."


def _about_rows(report: Report) -> str:
    opening = f"Of {counted(report.rows_read, 'row')} read"
    if not report.counts:
        return f"{opening}, none was set aside."
    reasons = listing((f"{reason}: {count:,}" for reason, count in report.counts.items()), 50)
    return f"{opening}, {sum(report.counts.values()):,} were set aside ({reasons})."


def about_model(fit: "Fit") -> str:
    """The model in words, with a caution if it is not a factory's own."""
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
    if any(str(name).endswith("centred_intercept") for name in fit.posterior):
        return " An intercept's prior applies at the mean of the covariates."
    return ""


def _about_priors(fit: "Fit") -> str:
    statements = [f"{labels} ~ {prior}" for labels, prior in table_of_priors(fit).to_numpy()]
    if not statements:
        return ""
    listed = "; ".join(statements)
    return f"The priors, in PyMC's parametrisation, are: {listed}.{about_centring(fit)}"


def _prior(prior: Prior) -> str:
    parameters = [f"{name}={_number(value)}" for name, value in prior.parameters.items()]
    return f"{prior.distribution}({', '.join(parameters)})"


def _number(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_number, value))}]"
    return f"{value:.4g}"


def about_method(fit: "Fit") -> str:
    """How the draws were made, and what the diagnosis found."""
    chains = fit.settings.get("chains", 1)
    fields = fit.settings | {
        "chains": counted(chains, "chain"),
        "total": chains * fit.settings.get("draws", 1),
    }
    approximated = _own_approximation(fit)
    if approximated is None:
        method = _METHODS[fit.method].format(**fields)
    else:
        method = f"{approximated.method} {_OWN_DRAWS.format(**fields)}"
    if fit.method == "prior":
        return method
    diagnosis = fit.diagnose()
    warnings = [finding.placed("Warning") for finding in diagnosis.findings]
    return joined([method, f"Checks: {diagnosis.checks}.", *warnings])


def about_versions(fit: "Fit") -> str:
    """The versions of the software that made the draws."""
    versions = [f"{name} {version}" for name, version in fit.versions.items()]
    return f"Software: {', '.join(versions)}."
