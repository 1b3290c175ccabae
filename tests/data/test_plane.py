"""The projection, against geodesic distances on the ellipsoid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wearline.data._plane import Plane


def chord(table):
    """Between two points on WGS 84. Over a few km it is the geodesic to within a millimetre."""
    lon, lat = np.radians(table.to_numpy()).T
    radius = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(lat) ** 2)
    flat = radius * np.cos(lat)
    points = flat * np.cos(lon), flat * np.sin(lon), radius * (1 - 0.00669437999014) * np.sin(lat)
    return np.linalg.norm(np.diff(points))


@given(st.floats(-180, 180), st.floats(1, 80), st.floats(0, 6.3), st.sampled_from([1, -1]))
def test_distances_hold_and_places_come_back(lon, lat, bearing, side):
    east = (lon + 0.05 * np.sin(bearing) + 180) % 360 - 180
    table = pd.DataFrame(
        {"経度": [lon, east], "緯度": side * (lat + np.r_[0, 0.05 * np.cos(bearing)])}
    )
    plane = Plane.find(table, ["緯度", "経度"], None)
    places = plane.project(table)
    assert np.linalg.norm(np.diff(places, axis=0)) == pytest.approx(chord(table), rel=2e-5)
    assert_allclose((plane.restore(places) - table + 180) % 360, 180, atol=1e-9)


@pytest.mark.parametrize(
    ("names", "degrees"),
    [(("LONG_017", "LAT_016"), True), (("x", "y"), False), (("along", "lateral"), False)],
)
def test_degrees_are_known_by_their_names(names, degrees):
    assert (Plane.find(pd.DataFrame([[1, 2]], columns=names), names, None).unit == "m") == degrees
