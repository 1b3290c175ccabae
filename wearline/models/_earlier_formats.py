"""Descriptions as formats 1 and 2 stored them, with a class for each model, in today's form."""

from typing import Any

from wearline.core._json import from_json, to_json
from wearline.core._prior import Prior
from wearline.data._plane import Plane
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.models.ratings._term import Term
from wearline.models.terms._age_bands import AgeBandsTerm
from wearline.models.terms._basis import SineBasis
from wearline.models.terms._dropout import DropoutTerm
from wearline.models.terms._field import FieldTerm
from wearline.models.terms._frailty import FrailtyTerm
from wearline.models.terms._misrating import MisratingTerm
from wearline.models.terms._repairs import RepairsTerm
from wearline.models.terms._weibull import WeibullTerm

OF_RATINGS = ["markov_hazard", "markov_hazard_by_age", "mixed_hazard", "spatial_hazard"]
OF_RATINGS += ["weibull_hazard", "repair_recovery", "misrated_hazard", "dropout_hazard"]


def upgraded(kind: str, stored: Any, data: Any) -> Any:
    """The JSON that today's format would hold for the same model."""
    if kind in OF_RATINGS:
        terms = to_json(_terms(kind, stored, data))
        return {"regression": stored["regression"], "terms": terms, "kind": kind}
    if kind == "copula_hazard":
        sides = {
            name: upgraded("mixed_hazard", x, data[name]) for name, x in stored["sides"].items()
        }
        return stored | {"tau_prior": stored["tau_prior"][0], "sides": sides}
    if "linear" in stored:
        linear = dict(stored["linear"])
        linear["intercept_prior"], *linear["slope_priors"] = linear.pop("priors")
        return stored | {"linear": linear}
    return stored


def _terms(kind: str, stored: Any, data: Inspections) -> list[Term]:
    def priors(key: str, *labels: str) -> dict[str, Prior]:
        return dict(zip(labels, from_json(tuple[Prior, ...], stored[key]), strict=True))

    ratings, terms = data.ratings, list[Term]()
    if "group" in stored:
        names = [f"phi[{x}]" for x in ratings[:-1]] if stored["per_rating"] else ["phi"]
        groups = tuple(stored["groups"]), tuple(stored.get("unmoved", ()))
        terms.append(
            FrailtyTerm(
                (stored["group"],),
                stored["per_rating"],
                *groups,
                priors=priors("phi_priors", *names),
            )
        )
    match kind:
        case "spatial_hazard":
            plane, basis = from_json(Plane, stored["plane"]), from_json(SineBasis, stored["waves"])
            own = priors("field_priors", "length", "sigma")
            terms.append(FieldTerm(plane, basis=basis, asset=stored.get("group"), priors=own))
        case "markov_hazard_by_age":
            terms.append(AgeBandsTerm(tuple(stored["edges"]), stored["column"]))
        case "weibull_hazard":
            own = priors("priors", *(f"shape[{x}]" for x in ratings[:-1]))
            terms.append(WeibullTerm(stored["nodes"], priors=own))
        case "repair_recovery":
            terms.append(
                RepairsTerm(
                    stored["column"], tuple(stored["kinds"]), priors=priors("prior", "recovery")
                )
            )
        case "misrated_hazard":
            reach = len(stored["priors"][0][1]["a"]) - 1
            own = priors("priors", "error", "initial")
            terms.append(MisratingTerm(reach, _max_improvement(data, reach), priors=own))
        case "dropout_hazard":
            positions = tuple(stored["lost_at"])
            labels = tuple(ratings[k] for k in positions)
            own = priors("priors", *(f"retention[{x}]" for x in labels))
            terms.append(DropoutTerm(labels, None, positions, stored["column"], priors=own))
    return terms


def _max_improvement(data: Inspections, reach: int) -> int:
    """That option was not stored. This is the largest value that gives the data's histories."""

    def agrees(limit: int) -> bool:
        term = MisratingTerm(reach, limit)
        return len(term.admit(as_read(data), [term])[1].improved) >= len(data.improved)

    return next(filter(agrees, range(2 * reach, 0, -1)), 0)
