import os
from pathlib import Path

import matplotlib as mpl
import pytest
from hypothesis import settings

import wearline as wl
import wearline.core.environment._arviz  # before any test imports ArviZ and meets its daily notice
from tests.cities import COORDS, city
from tests.support import FORMULA, simulated

mpl.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The folder of real data."""
    if not os.environ.get("WEARLINE_DATA"):
        pytest.skip("WEARLINE_DATA does not name the folder of real data")
    return Path(os.environ["WEARLINE_DATA"])


@pytest.fixture(scope="session")
def data():
    return simulated()


@pytest.fixture(scope="session")
def nuts(data):
    return wl.fit(wl.markov_hazard(data, FORMULA), seed=1, progress=False)


@pytest.fixture(scope="session")
def estimate(data):
    return wl.fit(wl.markov_hazard(data, FORMULA), method="mle", progress=False)


@pytest.fixture(scope="session")
def mapped():
    """All the pipes of a city, and a spatial fit of those surveyed."""
    pipes, data = city(5000, 4000)
    model = wl.spatial_hazard(data, "~ x", coords=COORDS, basis=12, effects="shared")
    return pipes, wl.fit(model, seed=1, target_accept=0.95, progress=False)
