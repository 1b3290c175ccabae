"""Descriptions as earlier formats stored them, in today's form.

Formats 1 and 2 had a class for each model of ratings. Format 3 gave them a list of terms, under the
names that the terms' classes then had. Format 4 names the terms as their table does. It also gave
the network models a trend and a lowest rating, whose defaults leave both out of an earlier fit.
"""

from collections.abc import Sequence
from typing import Any

from wearline.core._json import TERM
from wearline.core._types import Data
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.models.ratings._building import admit
from wearline.models.terms._misrating import MisratingTerm

OF_RATINGS = [
    "markov_hazard",
    "markov_hazard_by_age",
    "mixed_hazard",
    "spatial_hazard",
    "weibull_hazard",
    "repair_recovery",
    "misrated_hazard",
    "dropout_hazard",
]


def upgraded(kind: str, stored: Any, data: Data, version: int) -> Any:
    """The JSON that today's format would hold for the same model."""
    if version < 3:
        return _with_lists_of_terms(kind, stored, data)
    if version == 3:
        return _with_names_of_terms(stored)
    return stored


def _with_names_of_terms(stored: Any, holds_terms: bool = False) -> Any:
    """Format 3 had ``{"class": "FrailtyTerm"}`` for ``{"term": "Frailty"}``.

    Only the lists of terms are searched, since a user's column may be called "class" too.
    """
    if holds_terms:
        renamed = []
        for term in stored:
            fields = {name: value for name, value in term.items() if name != "class"}
            renamed.append({TERM: term["class"].removesuffix("Term"), **fields})
        return renamed
    if not isinstance(stored, dict):
        return stored
    has_terms = "regression" in stored or "calendar" in stored
    return {
        key: _with_names_of_terms(value, has_terms and key in ("terms", "frailties"))
        for key, value in stored.items()
    }


def _with_lists_of_terms(kind: str, stored: Any, data: Data) -> Any:
    if kind in OF_RATINGS:
        terms = [_frailty(stored, data)] if "group" in stored else []
        if kind not in ("markov_hazard", "mixed_hazard"):
            terms.append(_term_of_kind(kind, stored, data))
        return {"regression": stored["regression"], "terms": terms, "kind": kind}
    if kind == "copula_hazard":
        sides = {
            name: _with_lists_of_terms("mixed_hazard", side, data[name])
            for name, side in stored["sides"].items()
        }
        return stored | {"tau_prior": stored["tau_prior"][0], "sides": sides}
    if "linear" in stored:
        linear = dict(stored["linear"])
        linear["intercept_prior"], *linear["slope_priors"] = linear.pop("priors")
        return stored | {"linear": linear}
    return stored


def _labelled(priors: Sequence[Any], labels: Sequence[str]) -> dict[str, Any]:
    return dict(zip(labels, priors, strict=True))


def _frailty(stored: Any, data: Inspections) -> dict[str, Any]:
    labels = ["phi"]
    if stored["per_rating"]:
        labels = [f"phi[{rating}]" for rating in data.ratings[:-1]]
    return {
        TERM: "Frailty",
        "columns": [stored["group"]],
        "per_rating": stored["per_rating"],
        "groups": stored["groups"],
        "unmoved": stored.get("unmoved", []),
        "priors": _labelled(stored["phi_priors"], labels),
    }


def _term_of_kind(kind: str, stored: Any, data: Inspections) -> dict[str, Any]:
    """The term that sets a kind of model apart from `markov_hazard` and `mixed_hazard`."""
    if kind == "spatial_hazard":
        return {
            TERM: "Field",
            "plane": stored["plane"],
            "basis": stored["waves"],
            "asset": stored.get("group"),
            "priors": _labelled(stored["field_priors"], ["length", "sigma"]),
        }
    if kind == "markov_hazard_by_age":
        return {TERM: "AgeBands", "edges": stored["edges"], "column": stored["column"]}
    if kind == "weibull_hazard":
        labels = [f"shape[{rating}]" for rating in data.ratings[:-1]]
        priors = _labelled(stored["priors"], labels)
        return {TERM: "Weibull", "nodes": stored["nodes"], "priors": priors}
    if kind == "repair_recovery":
        return {
            TERM: "Repairs",
            "column": stored["column"],
            "kinds": stored["kinds"],
            "priors": _labelled(stored["prior"], ["recovery"]),
        }
    if kind == "misrated_hazard":
        _, error_parameters = stored["priors"][0]
        reach = len(error_parameters["a"]) - 1
        return {
            TERM: "Misrating",
            "largest_error": reach,
            "max_improvement": _max_improvement(data, reach),
            "priors": _labelled(stored["priors"], ["error", "initial"]),
        }
    lost_at = [data.ratings[position] for position in stored["lost_at"]]
    return {
        TERM: "Dropout",
        "lost_at": lost_at,
        "positions": stored["lost_at"],
        "column": stored["column"],
        "priors": _labelled(stored["priors"], [f"retention[{rating}]" for rating in lost_at]),
    }


def _max_improvement(data: Inspections, reach: int) -> int:
    """That option was not stored. This is the largest value that gives the data's histories."""
    for limit in range(2 * reach, 0, -1):
        _, admitted = admit([MisratingTerm(reach, limit)], as_read(data))
        if len(admitted.improved) >= len(data.improved):
            return limit
    return 0
