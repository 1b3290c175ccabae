"""Frames and detectors, against the truth behind simulated slopes."""

import json
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from wearline.pointcloud import cut, load_detector, read_scan, simulate_slope, train
from wearline.pointcloud._frames import Frame
from wearline.pointcloud._simulate import _AXES, _CORNER
from wearline.pointcloud._surface import REACH, Surface, polynomial_modes

QUIET = {"progress": False}


def frames(rows, columns, seed, points=2500, **faults):
    return cut(simulate_slope(rows, columns, points=points, seed=seed, **faults), 2)


def torch():
    module = pytest.importorskip("torch", reason="the extra pointcloud is not installed")
    module.set_num_threads(1)  # the other core runs other tests
    return module


@pytest.fixture(scope="module")
def baseline():
    return train(frames(3, 9, 1), held_out=frames(5, 9, 2), method="surface", **QUIET)


@pytest.fixture(scope="module")
def network():
    """Its threshold rests on 100 frames, as in the manual: the highest score of 45 is unsteady."""
    torch()
    return train(frames(3, 9, 1, 8000), held_out=frames(10, 10, 2, 8000), epochs=8, **QUIET)


def test_the_simulator_has_the_stated_bulge_noise_and_density():
    clean, noisy = (simulate_slope(1, 1, bulges=0.02, noise=x, seed=1) for x in (0, 0.003))
    healthy = simulate_slope(1, 1, noise=0, seed=1)
    assert_allclose((noisy.xyz - clean.xyz).std(axis=0), 0.003, rtol=0.03)
    assert_allclose((clean.xyz - healthy.xyz) @ _AXES[2], clean.points["displacement"], atol=1e-8)
    flat = (clean.xyz - _CORNER) @ _AXES[:2].T
    assert_allclose(np.ptp(flat[clean.points["displacement"] > 0.01], axis=0), 0.3, atol=0.04)
    counts = np.histogram2d(*flat.T, 4)[0]
    assert counts.max() > 1.5 * counts.min()


def test_a_grid_and_outlines_find_the_same_frames(tmp_path):
    scan = simulate_slope(2, 3, points=2000, seed=1)
    square = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]])
    rings = {
        f"{r + 1}-{c + 1}": (
            _CORNER + 0.1 * _AXES[2] + (square + np.array([2 * c, 2 * r])) @ _AXES[:2]
        )[:, :2]
        for r, c in np.ndindex(2, 3)
    }
    features = [
        {"properties": {"name": k}, "geometry": {"type": "Polygon", "coordinates": [x.tolist()]}}
        for k, x in rings.items()
    ]
    (tmp_path / "frames.json").write_text(json.dumps({"features": features}))
    corner = _CORNER + 4 * _AXES[0]
    for found in (
        cut(scan, 2),
        cut(scan, 2, origin=corner),
        cut(scan, outlines=tmp_path / "frames.json"),
    ):
        assert list(found.table.index) == list(rings)
        assert_allclose(found.table[["width", "height"]], 2, atol=0.08)
        for k, frame in enumerate(found._frames):
            assert (frame.rows // 2000 == k).mean() > 0.9
            assert abs(np.quantile(frame.local[:, 2], [0.1, 0.6]) @ [-1, 1]) < 0.04  # a level panel
            assert frame.local[:, 2].max() > 0.1  # with its beams standing out of it
    with pytest.warns(wl.DataWarning, match="1 frame with fewer than 10 points"):
        assert len(cut(scan, outlines=[rings["1-1"], square])) == 1
    assert list(cut(scan, 2)[["2-1", "1-3"]].table.index) == ["2-1", "1-3"]


@pytest.mark.parametrize("stray", [np.zeros(3), _CORNER - 5 * _AXES[1], _CORNER - 0.4 * _AXES[0]])
def test_a_stray_return_does_not_move_the_grid(stray):
    xyz = simulate_slope(2, 3, points=1000, seed=2).xyz
    with pytest.warns(wl.DataWarning, match="1 point in all"):
        found = cut(read_scan(np.vstack([xyz, stray])), 2)
    pd.testing.assert_frame_equal(found.table, cut(read_scan(xyz), 2).table, rtol=0, atol=1e-6)


def test_a_return_far_under_one_frame_leaves_the_others_alone():
    xyz = simulate_slope(2, 3, points=1000, seed=2).xyz
    found = cut(read_scan(np.vstack([xyz, _CORNER + np.array([1, 1, -5]) @ _AXES])), 2)
    assert_allclose(found.table[1:], cut(read_scan(xyz), 2).table[1:], rtol=0, atol=1e-6)


def test_scans_are_pooled_gaps_are_shown_and_degrees_are_refused(baseline):
    first, scan = frames(1, 2, 3), simulate_slope(1, 1, points=2500, seed=4)
    flat = (scan.xyz - _CORNER) @ _AXES[:2].T
    holed = cut(scan.points[abs(flat - 1).max(axis=1) > 0.55], 2)
    alone = [baseline.score(x, **QUIET) for x in (first, holed)]
    both = baseline.score(first + holed, **QUIET)
    assert both.frames["covered"].to_dict() == {"1-1": 1, "1-2": 1, "1-1'": 0.75}
    columns = ["x", "anomaly"]
    assert_allclose(both.points[columns], pd.concat([x.points[columns] for x in alone]), rtol=0)
    with pytest.raises(wl.DataError, match="degrees"):
        cut(read_scan(scan.xyz / [1e5, 1e5, 1]), 2)


def test_distances_are_along_the_normal_whatever_the_spacing():
    ramp = np.linspace(-REACH, REACH, 9)[:, None] * np.ones(9)  # at 45 degrees
    modes = polynomial_modes(1, rich=True)
    along = np.array([-0.7, 0.1, 0.55])
    points = np.column_stack([along, [0, 0.3, -0.8], along]) + 0.01 * np.array([-1, 0, 1]) / 2**0.5
    frame = Frame("", np.arange(3), points, np.full(2, 2.0), np.zeros(3))
    assert_allclose(
        Surface(ramp, modes, None, 0).distances(frame, np.zeros(modes.shape[-1]))[0], 0.01
    )


def test_the_decoder_is_the_same_in_torch(baseline):
    tensor = torch().tensor
    from wearline.pointcloud._network import distances

    surface, frame = (
        replace(baseline._surface, modes=polynomial_modes(1, True)),
        frames(1, 1, 3)._frames[0],
    )
    code = np.random.default_rng(0).normal(0, 0.1, surface.modes.shape[-1])
    given = (surface.template, surface.modes, code[None], frame.local[None], frame.size[None])
    assert_allclose(distances(*map(tensor, given))[0], surface.distances(frame, code)[0], atol=1e-9)


@pytest.mark.slow
def test_the_autoencoder_finds_small_bulges_where_they_are_and_twists(network):
    bulged = network.score(frames(4, 10, 3, 8000, bulges=0.01), **QUIET)
    assert bulged.frames["flagged"].mean() >= 0.9
    peaks = bulged.points.loc[bulged.points.groupby("frame", observed=True)["anomaly"].idxmax()]
    assert (peaks["displacement"] > 0.005).mean() >= 0.9
    assert network.score(frames(6, 10, 4, 8000), **QUIET).frames["flagged"].mean() <= 0.05
    assert network.score(frames(2, 5, 5, 8000, twists=0.03), **QUIET).frames["flagged"].all()


@pytest.mark.slow
def test_the_encoder_reconstructs_better_than_the_template_in_any_order(network):
    errors = []
    for frame in frames(3, 9, 6, 8000)._frames:
        code = network._first_code(frame)
        assert_allclose(network._first_code(replace(frame, local=frame.local[::-1])), code)
        errors.append(
            [abs(network._surface.distances(frame, x)[0]).mean() for x in (code, 0 * code)]
        )
    assert np.divide(*np.mean(errors, axis=0)) < 0.95


@pytest.mark.filterwarnings("ignore:With 1 held-out frames:wearline.FitWarning")
def test_the_autoencoder_is_seeded_saved_whole_and_takes_any_number_of_points(tmp_path):
    torch()
    healthy = frames(2, 3, 1, 500)
    first, second = (train(healthy, epochs=1, seed=3, **QUIET) for _ in range(2))
    first.save(tmp_path / "detector")
    scan = simulate_slope(1, 2, points=300, seed=2).points
    few = cut(read_scan(scan.loc[[*range(300), scan["x"].idxmax()]]), 2, origin=_CORNER, least=1)
    scores = [
        x.score(few, **QUIET).frames for x in (first, second, load_detector(tmp_path / "detector"))
    ]
    assert scores[0]["points"].min() < 5
    assert np.isfinite(scores[0]["score"]).all()
    assert scores[0].equals(scores[1])
    assert scores[0].equals(scores[2])


def test_a_detector_saved_in_format_1_still_scores_without_torch(tmp_path):
    path = Path(__file__).with_name("format1_detector.npz")
    found = load_detector(path).score(frames(1, 2, 9, bulges=[0, 0.04]), **QUIET).frames
    assert found["flagged"].tolist() == [False, True]
    for raw in (path.read_bytes()[:-50], b"", b"text"):
        (tmp_path / "bad").write_bytes(raw)
        with pytest.raises(wl.WearlineError, match="not a saved detector"):
            load_detector(tmp_path / "bad")


def test_the_threshold_is_a_tolerance_bound_on_held_out_frames(baseline):
    held = frames(8, 10, 7, 400)
    scores = np.sort(baseline.score(held, **QUIET).frames["score"])
    # Of 80 frames, at most one is above the 95th percentile with probability 0.086.
    assert baseline.calibrated(held, **QUIET).threshold == scores[-2]
    with pytest.warns(wl.FitWarning, match="up to 21% .* hold out 45"):
        baseline.calibrated(held[:10], **QUIET)
    with pytest.raises(wl.WearlineError, match="both trained on and held out"):
        train(held[:20], held_out=held[19:], method="surface")
    with pytest.raises(wl.DataError, match="Cut them alike"):
        baseline.score(cut(held._scan, 4))


@pytest.mark.parametrize("ending", ["csv", "ply", "laz"])
def test_scores_are_exported_with_the_points_and_mapped(baseline, ending, tmp_path):
    if ending == "laz":
        pytest.importorskip("laspy", reason="the extra pointcloud is not installed")
    scores = baseline.score(frames(1, 3, 8, bulges=[0, 0.05, 0])[:2], **QUIET)
    scores.export(path := tmp_path / f"scores.{ending}")
    back = pd.read_csv(path) if ending == "csv" else read_scan(path).points
    columns = ["x", "y", "z", "displacement", "distance", "anomaly"]
    assert_allclose(back[columns], scores.points[columns], 0, 1e-4)
    assert back["frame"][back["anomaly"].idxmax()] in ("1-2", 2)
    assert [x.get_text() for x in wl.plots.anomaly_map(scores).texts] == ["1-2"]
    plt.close("all")


def test_the_real_hillside_is_read_cut_and_scored(real):
    with pytest.warns(wl.DataWarning, match="single precision"):
        scan = read_scan(real / "isprs_hillside.pcd")
    assert len(scan) == 21_786
    with pytest.warns(wl.DataWarning, match="fewer than 10 points"):
        found = cut(scan, 10)
    scores = train(found, method="surface", smoothing=1, **QUIET).score(found, **QUIET)
    assert scores.frames["points"].sum() == scores.points["anomaly"].notna().sum() > 21_000
    assert 0 < scores.frames["flagged"].mean() < 0.1
