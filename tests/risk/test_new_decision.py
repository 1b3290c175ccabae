"""A model decision to copy. It asks only the process, and so takes every model of hazards."""

import numpy as np
import pytest

import wearline as wl
from tests.post_processors import MODELS, ORIGIN, network, read_records
from tests.support import SCALE
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import Request
from wearline.inference._fit import quiet_fit
from wearline.risk._effects import NOTHING, action_effects
from wearline.risk._sources import fleet_of

PATHS = 4000


def renewals(fit, poor, *, years, origin=PRESENT, draws=20, seed=0):
    """Along each path, how many assets are renewed if each is as soon as it is truly ``poor``."""
    request = Request.make(fit, None, "latest", draws, origin, seed)
    subject, kind = fleet_of(request, draws)
    copies, weight = request.state.copies()
    effects = action_effects(subject, [NOTHING, "renew"], {"renew": subject.scale.labels[0]})
    first_poor = subject.scale.position(poor, "poor")

    draw = np.arange(PATHS) % subject.draws
    paths = subject.wear.start(draw, np.repeat(kind, copies), request.rng)
    count = np.zeros(PATHS)
    for _ in range(years):
        is_due = paths.rating >= first_poor
        count += is_due @ np.repeat(weight, copies)
        paths = paths.after_works(is_due.astype(int), effects, request.rng)
        paths = subject.wear.run(paths, 1, request.rng)
    return count


def fitted(kind):
    model = MODELS[kind](read_records(network()))
    return quiet_fit(model, method="laplace", draws=5, seed=1, progress=False)


def today(fit):
    return wl.forecast.condition(fit, 0, start="latest", origin=ORIGIN).values


def test_it_agrees_with_the_matrices_under_constant_hazards():
    fit = fitted("markov")
    chances = today(fit)
    matrices = wl.forecast.transition_matrix(fit, 1, at=fit.data.standing).values
    renew = np.eye(len(SCALE))[[0, 1, 0, 0]]
    right = 0
    for _ in range(6):
        right += chances[..., 2:].sum(axis=(-1, -2)).mean()
        chances = np.einsum("cdar,cdars->cdas", chances @ renew, matrices)
    count = renewals(fit, SCALE[2], years=6, origin=ORIGIN)
    assert count.mean() == pytest.approx(right, abs=4 * count.std() / np.sqrt(PATHS))


@pytest.mark.parametrize("kind", ["banded", "weibull", "misrated", "moves"])
def test_its_first_year_renews_what_the_forecast_has_poor(kind):
    fit = fitted(kind)
    right = today(fit)[..., 2:].sum(axis=(-1, -2)).mean()
    count = renewals(fit, SCALE[2], years=1, origin=ORIGIN)
    assert count.mean() == pytest.approx(right, abs=4 * count.std() / np.sqrt(PATHS))
