"""What a LAS header says: withheld points, units and the coordinate system."""

import struct
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wearline as wl
from wearline.pointcloud import cut, read_scan, simulate_slope, train
from wearline.pointcloud._scan import metres_per_unit
from wearline.pointcloud._simulate import _AXES, _CORNER

laspy = pytest.importorskip("laspy", reason="the extra pointcloud is not installed")
pyproj = pytest.importorskip("pyproj", reason="the extra pointcloud is not installed")

FOOT, US_FOOT = 0.3048, 1200 / 3937
XYZ = np.arange(15.0).reshape(5, 3)


def wkt(system, version="WKT1_GDAL"):
    return text(pyproj.CRS(system).to_wkt(version))


def text(words):
    return laspy.VLR("LASF_Projection", 2112, record_data=words.encode() + b"\0")


def keys(values):
    """A GeoTIFF directory. A value of None points to the first of the doubles."""
    entries = [(k, 34736, 1, 0) if x is None else (k, 0, 1, x) for k, x in values.items()]
    raw = np.array([(1, 1, 0, len(entries)), *entries], "<u2").tobytes()
    return laspy.VLR("LASF_Projection", 34735, record_data=raw)


def written(path, xyz=XYZ, records=(), extended=(), withheld=0, point_format=6):
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.offsets, header.scales = xyz.mean(axis=0).round(), [1e-6] * 3
    header.global_encoding.wkt = point_format >= 6
    header.vlrs.extend(records)
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    las.withheld = np.broadcast_to(withheld, len(xyz))
    las.evlrs = laspy.vlrs.vlrlist.VLRList(extended)
    las.write(path)
    return path


@pytest.fixture(scope="module")
def detector():
    healthy = cut(simulate_slope(2, 9, points=400, seed=1), 2)
    return train(healthy, method="surface", false_alarms=0.5, progress=False)


@pytest.fixture(scope="module")
def slope():
    return simulate_slope(1, 3, points=400, bulges=[0, 0.1, 0], seed=2)


@pytest.mark.parametrize("point_format", [1, 6])
def test_withheld_points_are_counted_and_left_out(point_format, tmp_path):
    path = written(tmp_path / "a.las", withheld=[0, 1, 0, 1, 0], point_format=point_format)
    with pytest.warns(wl.DataWarning, match="2 points of 5 left out.*withheld"):
        assert_allclose(read_scan(path).xyz, XYZ[::2], atol=1e-9)
    with pytest.raises(wl.DataError, match="every point as withheld"):
        read_scan(written(path, withheld=1, point_format=point_format))


SIZE = laspy.VLR("LASF_Projection", 34736, record_data=struct.pack("<d", FOOT))
US, ALIKE = "is in US survey feet\\.", "feet, and names no unit for heights"
HEADERS = {
    "unit keys": ([keys({3076: 9003, 4099: 9003})], US_FOOT, US_FOOT, US),
    "system keys": ([keys({3072: 2263, 4096: 6360})], US_FOOT, US_FOOT, US),
    "unit over system": (
        [keys({3072: 32118, 3076: 9003, 4096: 5703, 4099: 9003})],
        US_FOOT,
        US_FOOT,
        US,
    ),
    "old datum code": ([keys({3072: 2222, 4096: 5103})], FOOT, FOOT, f"international {ALIKE}"),
    "own size": ([keys({3076: 32767, 3077: None}), SIZE], FOOT, FOOT, f"international {ALIKE}"),
    "Clarke's foot": ([keys({3076: 9005})], 0.3047972654, 0.3047972654, "units of 0.304797265 m"),
    "heights": (
        [keys({3072: 26918, 4099: 9002})],
        1,
        FOOT,
        "metres, with heights in international",
    ),
    "WKT 1": ([wkt("EPSG:2263+6360")], US_FOOT, US_FOOT, US),
    "WKT 2": ([wkt("EPSG:2222+5703", "WKT2_2019")], FOOT, 1, "feet, with heights in metres"),
    "Esri's WKT": ([wkt("EPSG:26918+6360", "WKT1_ESRI")], 1, US_FOOT, "heights in US survey"),
    "flat WKT": ([wkt("EPSG:2263")], US_FOOT, US_FOOT, f"US survey {ALIKE}"),
    "site grid": ([text('LOCAL_CS["site",UNIT["ft",0.3048006]]')], US_FOOT, US_FOOT, ALIKE),
    "degrees": ([wkt("EPSG:4326")], 1, 1, "in degrees"),
    "degrees by keys": ([keys({1024: 2, 2048: 4326})], 1, 1, "in degrees"),
    "damaged": ([text("PROJCS[")], 1, 1, "cannot be read.*taken to be in metres. Set units="),
}


@pytest.mark.parametrize("place", ["records", "extended"])
@pytest.mark.parametrize("name", HEADERS)
def test_the_unit_in_a_header_is_found_and_named(name, place, tmp_path):
    records, horizontal, vertical, words = HEADERS[name]
    with pytest.warns(wl.DataWarning, match=words):
        scan = read_scan(written(tmp_path / "a.las", **{place: records}))
    assert_allclose(metres_per_unit(scan), [horizontal, horizontal, vertical], rtol=1e-12)
    assert_allclose(scan.xyz, XYZ, atol=1e-9)


def test_the_flag_of_the_header_decides_between_wkt_and_keys(tmp_path):
    both = [wkt("EPSG:26918+5703"), keys({3076: 9003, 4099: 9003})]
    assert_array_equal(metres_per_unit(read_scan(written(tmp_path / "a.las", records=both))), 1)
    with pytest.warns(wl.DataWarning, match=US):
        read_scan(written(tmp_path / "a.las", records=both, point_format=3))


def test_without_pyproj_a_file_is_still_read_and_its_unit_is_in_doubt(tmp_path, monkeypatch):
    path = written(tmp_path / "a.las", records=[wkt("EPSG:2263")])
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.warns(wl.DataWarning, match="needs pyproj.*taken to be in metres"):
        assert len(read_scan(path)) == 5


def test_units_overrules_the_header_and_is_checked(tmp_path):
    path = written(tmp_path / "a.las", records=[wkt("EPSG:2263")])
    assert_array_equal(metres_per_unit(read_scan(path, units=("ft", "m"))), [FOOT, FOOT, 1])
    with pytest.raises(wl.WearlineError, match="Did you mean 'us-ft'"):
        read_scan(path, units="usft")
    with pytest.raises(wl.WearlineError, match="the horizontal and the vertical"):
        read_scan(path, units=("m", "m", "m"))


@pytest.mark.parametrize("by", ["grid", "outlines"])
def test_a_scan_in_feet_scores_as_it_does_in_metres(by, detector, slope, tmp_path):
    scale = np.array([US_FOOT, US_FOOT, 1])
    path = written(tmp_path / "a.las", slope.xyz / scale, [wkt("EPSG:2263+5703")])
    with pytest.warns(wl.DataWarning, match="US survey feet"):
        in_feet = read_scan(path)
    outline = _CORNER + np.array([[2, 0], [4, 0], [4, 2], [2, 2]]) @ _AXES[:2]

    def score(scan, unit):
        grid = {"size": 2, "origin": _CORNER / unit}
        frames = cut(scan, **grid if by == "grid" else {"outlines": [outline / unit]}, least=50)
        return frames.table, detector.score(frames, progress=False)

    (table, found), (true_table, truth) = score(in_feet, scale), score(slope, 1)
    assert truth.frames["flagged"].any()
    assert_allclose(found.points["distance"], truth.points["distance"], atol=1e-5)
    assert_allclose(table * [1, 1, 1, *scale], true_table, rtol=0, atol=1e-5)
    assert_allclose(found.frames[list("xyz")] * scale, truth.frames[list("xyz")], rtol=0, atol=1e-5)
    assert_allclose(*(wl.plots.anomaly_map(x).get_xlim() for x in (found, truth)), atol=1e-4)
    assert_array_equal(found.points[list("xyz")], in_feet.xyz)
    plt.close("all")


@pytest.mark.parametrize("ending", ["las", "laz"])
@pytest.mark.parametrize("place", ["records", "extended"])
def test_an_export_keeps_the_coordinates_and_their_system(place, ending, detector, slope, tmp_path):
    path = written(tmp_path / "a.las", slope.xyz / US_FOOT, **{place: [wkt("EPSG:2263+6360")]})
    scores = detector.score(cut(read_scan(path, units="us-ft"), 2), progress=False)
    scores.export(tmp_path / f"b.{ending}")
    source, export = laspy.read(path), laspy.read(tmp_path / f"b.{ending}")
    assert export.header.parse_crs() == pyproj.CRS("EPSG:2263+6360")
    assert export.header.global_encoding.wkt
    assert_array_equal(export.xyz, source.xyz)
    assert_array_equal(export["anomaly"], scores.points["anomaly"])
    assert export.point_format.dimension_by_name("anomaly").description == "metres"


@pytest.mark.parametrize("ending", ["csv", "ply", "las"])
def test_an_export_that_cannot_name_its_feet_says_so(ending, detector, slope, tmp_path):
    scores = detector.score(cut(read_scan(slope.xyz / FOOT, units="ft"), 2), progress=False)
    with pytest.warns(wl.DataWarning, match="in international feet.*does not say so"):
        scores.export(path := tmp_path / f"b.{ending}")
    back = pd.read_csv(path) if ending == "csv" else read_scan(path).points
    assert_allclose(back[list("xyz")], slope.xyz / FOOT, rtol=0, atol=1e-4)


def test_scans_in_two_systems_are_pooled_but_not_exported_as_one_of_them(detector, slope, tmp_path):
    metric = written(tmp_path / "m.las", slope.xyz, [wkt("EPSG:32118")])
    imperial = written(tmp_path / "ft.las", slope.xyz / US_FOOT, [wkt("EPSG:2263")])
    frames = cut(read_scan(metric), 2) + cut(read_scan(imperial, units="us-ft"), 2)
    scores = detector.score(frames, progress=False)
    assert_allclose(scores.frames["score"][:3], scores.frames["score"][3:], atol=1e-5)
    with pytest.warns(wl.DataWarning, match="systems or units differ"):
        scores.export(tmp_path / "b.las")
    assert laspy.read(tmp_path / "b.las").header.parse_crs() is None
    alike = cut(read_scan(metric), 2) + cut(read_scan(metric), 2)
    detector.score(alike, progress=False).export(tmp_path / "c.las")
    assert laspy.read(tmp_path / "c.las").header.parse_crs() == pyproj.CRS("EPSG:32118")
