"""The result of a fit."""

import hashlib
import json
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from html import escape
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._description import Description
from wearline.core._draws import points, thinned
from wearline.core._errors import WearlineError, check_level, counted
from wearline.core._fits import capabilities_of
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Call, Message, joined
from wearline.core._prior import Prior
from wearline.core._types import Data, Method
from wearline.core.environment._arviz import to_container, to_groups, with_standard_names
from wearline.core.environment._tables import as_html, as_text, in_notebook
from wearline.data.files._sources import Source
from wearline.data.records._readers import read_table
from wearline.diagnostics._convergence import (
    Diagnosis,
    convergence_findings,
    convergence_table,
    in_words,
)
from wearline.diagnostics._summary import estimate_table, posterior_table
from wearline.inference import _storage
from wearline.inference._headline import headline
from wearline.inference._prior import log_prior
from wearline.models._attach import attach

_RULE = "frailty_rule"  # the group in which one side of a copula's "mle" keeps its frailties
_OUTLOOK = "outlook"  # the entry of the results that holds what an outlook's report needs
_LABELS = ("side", "derived", _OUTLOOK)  # among the results, those that say nothing of the run


class Fit:
    """Draws, with the data, model and settings behind them. `fit` and `load` make these.

    Attributes
    ----------
    idata
        The draws, in whichever container the installed ArviZ and PyMC take.
    data
        The data that were used, or None for a hand-written model.
    """

    idata: Any
    data: Data

    def __init__(
        self, idata: Any, record: _storage.Record, description: Description | None, data: Data
    ) -> None:
        self.idata = idata
        self.data = data if description is None else description.with_own_timeline(data)
        self._record = record
        self._description = description

    @property
    def posterior(self) -> xr.Dataset:
        """The draws. After ``"mle"`` there is one: the estimate."""
        return to_groups(self.idata)["posterior"]

    @property
    def method(self) -> Method:
        """How the draws were made."""
        return self._record.method

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments with which `fit` repeats this run, the seed among them."""
        return {"method": self.method, **self._record.settings}

    @property
    def versions(self) -> dict[str, str]:
        """Of Python and the libraries that made the draws."""
        return dict(self._record.versions)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each of the factory's parameters, with the defaults as numbers."""
        if self._description is None:
            raise WearlineError("The priors of a hand-written model are not recorded.")
        return dict(self._description.priors)

    @property
    def model(self) -> pm.Model:
        """The factory's model, built anew. It lacks any deterministics that were added to it."""
        if self._description is None or self._record.edited:
            raise WearlineError(
                "This fit's model was written or changed by hand, and a fit holds no code, so it "
                "cannot be built again. Use the model that you passed to fit."
            )
        if self._side is not None:
            raise WearlineError("One side is no model by itself. Use the fit of both sides.")
        return attach(self._description, self.data)

    @property
    def max_log_likelihood(self) -> float:
        """After ``"mle"``: the log-likelihood at the estimate."""
        if self.method != "mle":
            raise WearlineError(
                Message(
                    "no_maximum",
                    "This fit was made by {method!r}. A maximum likelihood and an AIC come from "
                    "{call}.",
                    method=self.method,
                    call=Call("fit(model, method='mle')"),
                )
            )
        return self._record.results["max_log_likelihood"]

    @property
    def aic(self) -> float:
        """After ``"mle"``: Akaike's criterion, 2 × parameters − 2 × log-likelihood."""
        return -2 * self.max_log_likelihood + 2 * self._record.results["parameters"]

    @checks_keywords
    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """A row for each parameter, with its unit; years come first.

        Draws give the mean, the standard deviation and the equal-tailed interval of probability
        ``level``, and samplers add R-hat and effective sample sizes. ``"mle"`` gives the estimate
        with its standard error, t-value and Wald interval, and the error and t-value clustered by
        asset if the data have ids.
        """
        check_level(level)
        units = self._units
        if self.method == "mle":
            errors = to_groups(self.idata)["standard_error"]
            table = estimate_table(self.posterior, errors, units, level)
        else:
            table = posterior_table(self.posterior, units, level)
        # Entries of a matrix that its structure holds at 0 or 1 are no parameters.
        spread = table["std_error" if self.method == "mle" else "sd"]
        table = table[~((table["unit"] == "probability") & (spread == 0))]
        return table if self._convergence is None else table.join(self._convergence)

    def diagnose(self) -> Diagnosis:
        """Whether the numbers can be trusted, and if not, why and what to do."""
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        if self.method == "prior":
            return Diagnosis((), "these are draws from the prior")
        findings = list(self._record.findings)
        if self._convergence is not None:
            statistics = to_groups(self.idata)["sample_stats"]
            findings += convergence_findings(self._convergence, statistics)
        if self._description is not None:
            findings += self._description.findings(self.data, self.posterior, self.method)
        return Diagnosis(tuple(findings), self._checks())

    @checks_keywords
    def predict(
        self, new: Source, *, draws: int | None = None, seed: int | None = 0
    ) -> xr.DataArray:
        """The frontier, field or trend at each ``row`` of a table, without noise, for each draw.

        A field is drawn row by row, so use the draws for each row's own interval. After ``"mle"``
        it is the kriging mean. With a `Field` it is the field on the log hazard, drawn whole.
        ``draws`` takes about that many evenly spaced ones.
        """
        predictor = capabilities_of(self).predictor
        if predictor is None:
            raise WearlineError(
                "predict serves cost_frontier, gaussian_field, smooth_trend and models with a "
                "Field. For ratings, use wearline.forecast."
            )
        rows = read_table(new) if isinstance(new, str | PathLike) else pd.DataFrame(new)
        posterior = thinned(self.posterior, draws)
        values = predictor.predict(self.data, posterior, rows, np.random.default_rng(seed))
        coords = {
            "chain": posterior["chain"].values,
            "draw": posterior["draw"].values,
            "row": rows.index.to_numpy(),
        }
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, dims=list(coords), name="prediction")

    @checks_keywords
    def side(self, name: str) -> "Fit":
        """One component of `network_model`, or one side of `copula_hazard`, as a fit of its own.

        A component is still forecast jointly with the others, and ``"lowest"`` is the series of
        each asset's lowest rating. The ``"first"`` or ``"second"`` side of a copula is a fit of
        `mixed_hazard` with the groups of both, so it forecasts those that only the other side saw.
        """
        linked = capabilities_of(self).linked
        if linked is None:
            raise WearlineError(
                "Only a fit of copula_hazard, or of network_model with a dict, has sides."
            )
        groups = to_groups(self.idata)
        if self._frailty_rule is not None:  # it rests on both sides' data, so the side keeps it
            groups[_RULE] = self._frailty_rule
        for key in groups.keys() - {"sample_stats"}:
            description, groups[key] = linked.side(name, groups[key])
        record = replace(self._record, results={**self._record.results, "side": name})
        if name not in self.data:
            return Fit(to_container(groups), record, description, self._lowest_data)
        return Fit(to_container(groups), record, description, self.data[name])

    @cached_property
    def _lowest_data(self) -> Data:
        composite = capabilities_of(self).composite
        assert composite is not None
        return composite.lowest_data(self.data)

    def _without_trend(self) -> "Fit | None":
        steerable = capabilities_of(self).steerable
        if steerable is None or not steerable.carries_trend:
            return None
        return Fit(self.idata, self._record, steerable.without_trend(), self.data)

    @checks_keywords
    def save(self, path: str | PathLike[str]) -> None:
        """Write one NetCDF file, which `load` reads, and ArviZ and xarray open unaided."""
        _storage.write(path, to_groups(self.idata), self._record, self._description, self.data)

    def __repr__(self) -> str:
        return str(fit_in_words(self))

    def _repr_html_(self) -> str:
        summary = self.summary()
        lead = f"<p><strong>{escape(headline(self, summary))}</strong></p>"
        heading = f"<p>{escape(self._heading)}</p>"
        return in_notebook(lead, self.diagnose()._repr_html_(), heading, as_html(summary))

    @property
    def _heading(self) -> str:
        kind = "a hand-written model" if self._description is None else self._description.kind
        settings = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"Fit of {kind} ({settings})"

    @property
    def _edited(self) -> bool:
        return self._record.edited

    @property
    def _side(self) -> str | None:
        return self._record.results.get("side")

    @property
    def _saved_outlook(self) -> dict[str, Any] | None:
        return self._record.results.get(_OUTLOOK) if self._side is None else None

    @cached_property
    def _run_key(self) -> int:
        results = {name: x for name, x in self._record.results.items() if name not in _LABELS}
        digest = hashlib.sha256(json.dumps([self.settings, results], sort_keys=True).encode())
        statistics = to_groups(self.idata).get("sample_stats")
        if statistics is not None:
            digest.update(np.ascontiguousarray(statistics["logp"]).tobytes())
        return int.from_bytes(digest.digest()[:8])

    @cached_property
    def _frailty_rule(self) -> xr.Dataset | None:
        """After ``"mle"``, which holds only each frailty's mean: its whole distribution."""
        grouped = capabilities_of(self).grouped
        if self.method != "mle" or grouped is None:
            return None
        groups = to_groups(self.idata)
        if _RULE in groups:
            return groups[_RULE]
        return grouped.frailty_rule(self.data, next(points(self.posterior)))

    @property
    def _forecast_draws(self) -> xr.Dataset:
        rule = self._frailty_rule
        if rule is None:
            return self.posterior
        return self.posterior.drop_vars("frailty").assign(rule.data_vars)

    def _log_prior(self) -> Floats:
        model = self.model
        names = {label.split("[")[0] for label in self.priors} & model.named_vars.keys()
        return log_prior(model, self.posterior, names)

    @property
    def _units(self) -> Mapping[str, str]:
        """The variables that the summary shows, each with its unit."""
        units = {} if self._description is None else dict(self._description.units)
        if self._description is None or self._record.edited:
            for name in self.posterior:
                units.setdefault(str(name), "")
        # After "mle", a deterministic of what was integrated out has no error to show.
        shown = to_groups(self.idata).get("standard_error", self.posterior)
        derived = self._record.results.get("derived", ())
        return units | {name: "" for name in derived if name in shown}

    @cached_property
    def _convergence(self) -> pd.DataFrame | None:
        sampled = self.method in ("nuts", "metropolis")
        return convergence_table(self.posterior) if sampled else None

    def _checks(self) -> str:
        """The figures behind a diagnosis."""
        if self.method == "mle":
            return self._checks_of_estimate()
        if self._convergence is None:
            efficiency = self._record.results["efficiency"]
            return f"importance weights leave {efficiency:.0%} of the draws effective"
        largest_r_hat = self._convergence["r_hat"].max()
        smallest_ess = self._convergence[["ess_bulk", "ess_tail"]].min(axis=None)
        checks = [f"largest R-hat {largest_r_hat:.3f}", f"smallest ESS {smallest_ess:,.0f}"]
        statistics = to_groups(self.idata)["sample_stats"]
        if "diverging" in statistics:
            checks.append(f"{int(statistics['diverging'].sum())} divergences")
        return ", ".join(checks)

    def _checks_of_estimate(self) -> str:
        """The maximum, and how many estimates lie at an edge of their range."""
        checks = f"log-likelihood {self.max_log_likelihood:.4f}, AIC {self.aic:.2f}"
        table = self.summary()
        at_bounds = int((table["estimate"].notna() & table["std_error"].isna()).sum())
        return f"{checks}, {counted(at_bounds, 'estimate')} at a bound" if at_bounds else checks


def fit_in_words(fit: Fit) -> Message:
    """What a fit prints: its headline, its diagnosis and its summary."""
    summary = fit.summary()
    lead = textwrap.fill(headline(fit, summary), 100)
    table = f"\n{fit._heading}\n{as_text(summary)}"
    return joined([lead, in_words(fit.diagnose()), table], separator="\n")


def with_outlook(fit: Fit, outlook: dict[str, Any]) -> Fit:
    """The same fit, which when saved also keeps what the report of an outlook needs."""
    record = replace(fit._record, results={**fit._record.results, _OUTLOOK: outlook})
    return Fit(fit.idata, record, fit._description, fit.data)


@checks_keywords
def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit, from this or any earlier release. No code in the file is run.

    Parameters
    ----------
    path
        The saved file.

    Returns
    -------
    Fit
        The fit as it was saved.
    """
    groups, record, description, data = _storage.read(path)
    return Fit(to_container(with_standard_names(groups)), record, description, data)
