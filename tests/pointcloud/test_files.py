"""Readers, against files written here by other means."""

import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import wearline as wl
from wearline.kernels._lzf import decompress
from wearline.pointcloud import read_scan

XYZ = np.array(
    [
        [525000.1234, 3840000.5678, 12.5],
        [525001.0001, 3840002.0002, -3.25],
        [525003.5, 3840001.25, 7],
    ]
)
ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in XYZ)
PLY = "ply\nformat {} 1.0\nelement camera 1\nproperty float focus\nelement vertex 3\n"
PLY += "property double x\nproperty float64 y\nproperty double z\nelement face 1\n"
PLY += "property list uchar int vertex_indices\nend_header\n"
PCD = "# .PCD v0.7\nFIELDS x _ y z\nSIZE 8 1 8 8\nTYPE F U F F\nCOUNT 1 2 1 1\nPOINTS 3\nDATA {}\n"


def literal_lzf(raw):
    packed = b"".join(
        bytes([len(x) - 1]) + x for x in (raw[k : k + 32] for k in range(0, len(raw), 32))
    )
    return struct.pack("<II", len(packed), len(raw)) + packed


BINARY = {
    "little.ply": PLY.format("binary_little_endian").encode()
    + bytes(4)
    + XYZ.astype("<f8").tobytes(),
    "big.ply": PLY.format("binary_big_endian").encode() + bytes(4) + XYZ.astype(">f8").tobytes(),
    "binary.pcd": PCD.format("binary").encode() + b"".join(struct.pack("<dxxdd", *x) for x in XYZ),
    "packed.pcd": PCD.format("binary_compressed").encode()
    + literal_lzf(XYZ[:, 0].tobytes() + bytes(6) + XYZ[:, 1:].T.tobytes()),
}
FILES = BINARY | {
    "ascii.ply": (PLY.format("ascii") + "35\n" + ROWS + "3 0 1 2\n").replace("\n", "\r\n").encode(),
    "ascii.pcd": (PCD.format("ascii") + "".join(f"{x} 0 0 {y} {z}\n" for x, y, z in XYZ)).encode(),
    "resaved.ply": (PLY.format("ascii") + "35\n" + ROWS).replace("\n", "\r").encode("utf-16"),
    "plain.xyz": ROWS.encode(),
    "counted.pts": f"3\n{ROWS}".encode(),
    "compare.txt": ("//X,Y,Z\n" + ROWS.replace(" ", ", ")).encode(),
    "german.csv": ("Scan 2024\nX;Y;Z\n" + ROWS.replace(" ", ";").replace(".", ",")).encode(
        "utf-16"
    ),
    "named.csv": (
        "点名,Northing,Easting,Z (m)\n" + "".join(f"杭,{y},{x},{z}\n" for x, y, z in XYZ)
    ).encode("cp932"),
}


def written(folder, name, raw):
    (folder / name).write_bytes(raw)
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_every_digit_of_a_map_coordinate_is_kept(name, tmp_path):
    assert_array_equal(read_scan(written(tmp_path, name, FILES[name])).xyz, XYZ)


@pytest.mark.parametrize("ending", ["las", "laz"])
def test_las_keeps_its_precision_its_fields_and_its_system(ending, tmp_path):
    laspy = pytest.importorskip("laspy", reason="the extra pointcloud is not installed")
    from wearline.pointcloud._las import write_las

    las = laspy.create(point_format=3)
    las.header.offsets, las.header.scales = [525000, 3840000, 0], [1e-4] * 3
    las.header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr('LOCAL_CS["site"]'))
    las.x, las.y, las.z, las.intensity = *XYZ.T, [1, 2, 3]
    las.write(path := tmp_path / f"scan.{ending}")
    scan = read_scan(path)
    write_las(
        again := tmp_path / f"again.{ending}", scan.points.assign(anomaly=0.5), scan._las_header
    )
    assert_allclose(read_scan(again).points[["x", "y", "z", "intensity"]], np.c_[XYZ, 1:4], 0, 1e-8)
    assert laspy.read(again).header.vlrs[0].string == 'LOCAL_CS["site"]'
    with pytest.raises(wl.DataError, match="damaged"):
        read_scan(written(tmp_path, "cut", path.read_bytes()[:-34]))


@pytest.mark.parametrize("name", BINARY)
def test_a_file_cut_short_anywhere_is_refused(name, tmp_path):
    for end in range(0, len(BINARY[name]), 7):
        with pytest.raises(wl.DataError):
            read_scan(written(tmp_path, name, BINARY[name][:end]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS + "1 2O 3\n", "line 4: '2O' is not a number"),
        (ROWS + "1 2 3 4\n", "line 4: it does not have 3 fields"),
        ("1,000.5;2,000.5;3\n1;2;3\n", "line 1.*thousands"),
        ("a b c\n" + ROWS, "Set columns="),
        ("".join(f"{k} 5 6 7\n" for k in range(5)), "counts the points"),
        (ROWS + "#DIV/0! 2 3\n", "line 4: '#DIV/0!' is not a number"),
        ("", "no line of three numbers"),
    ],
)
def test_bad_text_is_named(text, message, tmp_path):
    with pytest.raises(wl.DataError, match=message):
        read_scan(written(tmp_path, "bad.xyz", text.encode()))


def test_lost_points_and_lost_precision_are_reported():
    with pytest.warns(wl.DataWarning, match="1 point of 4 left out"):
        assert len(read_scan(np.vstack([XYZ, [1, np.nan, 2]]))) == 3
    with pytest.warns(wl.DataWarning, match="rounded them to 0.25 m"):
        read_scan(XYZ.astype(np.float32))
    assert_array_equal(
        read_scan(pd.DataFrame(XYZ, columns=list("abc")), columns=["c", 1, "a"]).xyz, XYZ[:, ::-1]
    )


def test_lzf_copies_overlap_and_run_long():
    stream, result = np.array([1, 7, 8, 0x20, 1, 0xE0, 3, 0], np.uint8), np.zeros(17, np.uint8)
    assert decompress(stream, result)
    assert result.tolist() == [7, 8, 7, 8, 7] + [7] * 12


@given(st.binary(max_size=40), st.integers(0, 300))
def test_lzf_never_writes_out_of_bounds(raw, size):
    memory = np.full(size + 600, 171, np.uint8)
    decompress(np.frombuffer(raw, np.uint8).copy(), memory[300 : 300 + size])
    assert (np.delete(memory, np.s_[300 : 300 + size]) == 171).all()


@given(
    st.lists(st.tuples(*3 * [st.floats(-1e8, 1e8)]), min_size=1, max_size=5),
    st.sampled_from(" ,;\t"),
)
def test_any_numbers_survive_text(tmp_path_factory, rows, separator):
    text = "\n".join(separator.join(map(repr, row)) for row in rows)
    assert_array_equal(
        read_scan(written(tmp_path_factory.getbasetemp(), "any.xyz", text.encode())).xyz, rows
    )


def test_without_the_extra_only_training_and_las_ask_for_it(tmp_path):
    script = f"""
import sys
class Absent:
    def find_spec(name, *_):
        if name in ("torch", "laspy"): raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent)
import wearline as wl
frames = wl.pointcloud.cut(wl.pointcloud.simulate_slope(2, 2, points=200, seed=1), 2)
path = {str(written(tmp_path, "scan.las", b"LASF"))!r}
for job in (lambda: wl.pointcloud.train(frames), lambda: wl.pointcloud.read_scan(path)):
    try: job()
    except ImportError as error: print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.count('pip install ".[pointcloud]"') == 2
