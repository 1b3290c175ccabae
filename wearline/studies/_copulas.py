"""Which copula suits two kinds of inspection."""

import pandas as pd

from wearline.core._keywords import checks_keywords
from wearline.inference._fit import quiet_fit
from wearline.kernels.latent._copulas import FAMILIES
from wearline.models._attach import attach, intact_recipe
from wearline.models.linked._factory import Side, copula_hazard


@checks_keywords
def compare_copulas(
    first: Side, second: Side, *, group: str, progress: bool = True
) -> pd.DataFrame:
    """Fit each family of `copula_hazard` by maximum likelihood, and rank them by AIC.

    The arguments are those of `copula_hazard`. Unrelated sides are a row too, ``"independent"``.

    Parameters
    ----------
    first, second, group
        As in `copula_hazard`.
    progress
        Whether to show progress.

    Returns
    -------
    pd.DataFrame
        For each family its ``log_likelihood``, ``aic``, ``delta_aic`` from the best, ``tau`` with
        its standard error, ``tail_dependence``, and the ``findings`` of its fit.
    """
    rows = {}
    for family in FAMILIES:
        model = copula_hazard(first, second, group=group, copula=family)  # type: ignore[arg-type]
        fit = quiet_fit(model, method="mle", progress=progress)
        summary = fit.summary()
        rows[family] = {
            "log_likelihood": fit.max_log_likelihood,
            "aic": fit.aic,
            "tau": summary.loc["tau", "estimate"],
            "tau_std_error": summary.loc["tau", "std_error"],
            "tail_dependence": summary.loc["tail_dependence", "estimate"],
            "findings": " ".join(fit.diagnose().findings),
        }
    recipe = intact_recipe(model, "compare_copulas")
    linked = recipe.description.linked
    assert linked is not None
    apart = [
        quiet_fit(attach(side, recipe.data[name]), method="mle", progress=progress)
        for name, side in linked.sides.items()
    ]
    rows["independent"] = {
        "log_likelihood": sum(fit.max_log_likelihood for fit in apart),
        "aic": sum(fit.aic for fit in apart),
        "tau": 0.0,
        "tail_dependence": 0.0,
        "findings": " ".join(x for fit in apart for x in fit.diagnose().findings),
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("copula").sort_values("aic")
    table.insert(2, "delta_aic", table["aic"] - table["aic"].min())
    return table
