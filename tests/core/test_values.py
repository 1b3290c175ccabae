"""Scales, moves, draws, keywords and JSON, against what can be worked out by hand."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import kstest

from wearline import Prior, WearlineError
from wearline.core._checks import check_number, probabilities
from wearline.core._draws import thinned
from wearline.core._grids import bilinear
from wearline.core._json import NOT_STORED, from_json, to_json
from wearline.core._keywords import formerly
from wearline.core._matching import matched
from wearline.core._moves import Moves
from wearline.core._scale import Scale
from wearline.core._unknowns import UnknownFrailties


def test_a_scale_takes_any_spelling_of_a_label():
    scale = Scale.parse([9, 8, [7, "6"], "Failed"])
    assert scale.encode(["9.0", "８", 6, " failed "]).tolist() == [0, 1, 2, 3]
    with pytest.raises(WearlineError, match="stands twice"):
        Scale.parse([9, "9.0"])


@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 3)).filter(lambda x: x[0] != x[1])))
def test_moves_reach_what_the_matrix_exponential_reaches(pairs):
    moves = Moves(Scale.parse([1, 2, 3, 4]), tuple(sorted(pairs | {(0, 1)})))
    rates = np.zeros((4, 4))
    rates[tuple(moves.array)] = 1
    assert (moves.reach == (expm(rates - np.diag(rates.sum(axis=1))) > 1e-9)).all()
    assert (moves.final == ~rates.any(axis=1)).all()


def test_thinning_spreads_over_every_chain():
    posterior = xr.Dataset({"x": (("chain", "draw"), np.arange(20).reshape(2, 10))})
    assert thinned(posterior, 4)["x"].values.tolist() == [[0, 5], [10, 15]]
    assert thinned(posterior, 99)["x"].size == 20


def test_a_series_goes_by_its_index_unless_that_is_only_numbered():
    rows = pd.Index(["b", "7"])
    assert matched("size", pd.Series({7: 1.0, "a": 2.0, "b": 3.0}), rows).tolist() == [3, 1]
    assert matched("size", pd.Series([1.0, 2.0]), rows).tolist() == [1, 2]
    with pytest.raises(WearlineError, match="lacks 1 label of 2: '7'"):
        matched("size", pd.Series({"b": 1.0}), rows)


def test_interpolation_is_exact_for_a_bilinear_surface():
    east, north = np.indices((4, 5))
    sites = np.random.default_rng(0).uniform(0, 3, (20, 2))
    interpolated = bilinear(sites, (4, 5)) @ (1 + 2 * east - east * north).ravel()
    assert interpolated == pytest.approx(1 + 2 * sites[:, 0] - sites.prod(axis=1))


def test_an_unknown_frailty_is_normal_and_depends_on_its_group_and_draw_alone():
    unknown = UnknownFrailties("draw", seed=3, draws=2000)
    both = unknown.scores(["north", "south"], np.arange(2000), 1)[..., 0]
    assert (unknown.scores(["south"], np.array([5, 7]), 1).ravel() == both[[5, 7], 1]).all()
    assert kstest(both.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(both.T)[0, 1]) < 3 / np.sqrt(2000)


def test_bad_numbers_are_named():
    with pytest.raises(WearlineError, match=r"rate must be a finite number above 0 and at most 1,"):
        check_number("rate", 0, 0, 1, above=True)
    with pytest.raises(WearlineError, match=r"matrix\[1\] sum to 0.9,"):
        probabilities("matrix", [[0.5, 0.5], [0.5, 0.4]])
    assert probabilities("row", [0.3333, 0.3333, 0.3333]).sum() == pytest.approx(1, abs=1e-15)


def test_an_earlier_keyword_reaches_the_present_one():
    @formerly(weight="size")
    def total(*, size=1):
        return size

    assert total(weight=3) == total(size=3) == 3
    with pytest.raises(TypeError, match="Give only size"):
        total(weight=3, size=3)
    with pytest.raises(TypeError, match="Did you mean 'size'"):
        total(sise=3)


class Span(NamedTuple):
    first: int
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Stored:
    scale: Scale
    priors: dict[str, Prior]
    spans: tuple[Span, ...] | None = None
    scratch: int = field(default=0, metadata=NOT_STORED)


def test_a_description_comes_back_from_json_but_for_what_is_not_stored():
    scale = Scale.parse([9, [8, "x"]])
    parts = scale, {"a": Prior("Normal", mu=[0, 1], sigma=2)}, (Span(1, ("b",)),)
    text = json.dumps(to_json(Stored(*parts, scratch=5)))
    assert from_json(Stored, json.loads(text)) == Stored(*parts)
