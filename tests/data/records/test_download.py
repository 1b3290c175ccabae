"""Fetching the inventory, from a server of our own."""

import os
import stat
import time
from email.utils import formatdate

import pytest

import wearline as wl
from tests.fhwa import edition, serving


def fetch(folder, years=(2010, 2009), state="md"):
    return wl.download_nbi(state, years, folder=folder, progress=False)


def test_each_file_is_fetched_once_and_can_be_read(tmp_path, monkeypatch, capsys):
    with serving(monkeypatch) as asked:
        paths = fetch(tmp_path / "new")
        assert fetch(tmp_path / "new", 2010) == paths[1:]
    assert asked == {"/2009/delimited/MD09.txt": 1, "/2010/delimited/MD10.txt": 1}
    assert [x.read_bytes() for x in paths] == [edition(2009), edition(2010)]
    assert len(wl.read_nbi(paths, component="lowest").standing) == 240
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("fault", ["cut", "unsized", "rows lost", "chunks cut", 503])
def test_a_broken_transfer_is_tried_again(fault, tmp_path, monkeypatch):
    with serving(monkeypatch, {"MD10.txt": [fault] * 2}):
        assert fetch(tmp_path)[1].read_bytes() == edition(2010)


@pytest.mark.parametrize(
    ("fault", "tries", "words"),
    [
        (404, 1, "MD10.txt is not there"),
        (403, 1, "refused, with the status 403"),
        ("page", 1, "gave a web page"),
        (429, 3, r"status 429 \(too many requests\)"),
        (503, 3, r"status 503 \(service unavailable\)"),
        ((503, "3600"), 1, "status 503 .* a wait of 60 minutes"),
        ("chunks cut", 3, "could not be fetched whole"),
        ("cut", 3, "could not be fetched whole"),
        ("unsized", 3, "could not be fetched whole"),
    ],
)
def test_a_failure_is_explained_and_leaves_no_file(fault, tries, words, tmp_path, monkeypatch):
    with serving(monkeypatch, {"MD10.txt": [fault] * 3}) as asked:
        with pytest.raises(wl.WearlineError, match=words):
            fetch(tmp_path)
        assert asked["/2010/delimited/MD10.txt"] == tries
    assert [x.name for x in tmp_path.iterdir()] == ["MD09.txt"]


@pytest.mark.parametrize(
    ("state", "years", "words"),
    [
        ("XX", 2010, "not known"),
        ("MD", 1991, "from 1992"),
        ("MD", "2010", "whole years"),
        ("MD", [], "whole"),
    ],
)
def test_a_mistake_asks_the_server_nothing(state, years, words, tmp_path, monkeypatch):
    with serving(monkeypatch) as asked, pytest.raises(wl.WearlineError, match=words):
        fetch(tmp_path, years, state)
    assert not asked


def test_a_body_of_unknown_length_is_not_kept_for_good(tmp_path, monkeypatch):
    with serving(monkeypatch, {"MD10.txt": ["rows lost"] * 3 + ["chunked"]}) as asked:
        with pytest.warns(wl.DataWarning, match="more may belong after its 100 rows"):
            (doubtful,) = fetch(tmp_path, 2010)
        assert edition(2010).startswith(doubtful.read_bytes())
        for _ in range(2):
            assert fetch(tmp_path, 2010)[0].read_bytes() == edition(2010)
    assert asked.total() == 4
    assert not doubtful.exists()


def test_the_wait_that_a_busy_server_asks_for_is_kept(tmp_path, monkeypatch):
    faults = [(429, "17"), (503, formatdate(time.time() + 100, usegmt=True))]
    waits = []
    with serving(monkeypatch, {"MD10.txt": faults}):
        monkeypatch.setattr(time, "sleep", waits.append)
        assert fetch(tmp_path, 2010)[0].read_bytes() == edition(2010)
    assert waits == [17, pytest.approx(95, abs=5)]


@pytest.mark.skipif(os.name != "posix", reason="Permissions differ on Windows")
@pytest.mark.parametrize(("mask", "mode"), [(0o022, 0o644), (0o007, 0o660)])
def test_the_files_get_the_permissions_of_any_other(mask, mode, tmp_path, monkeypatch):
    earlier = os.umask(mask)
    try:
        with serving(monkeypatch):
            (path,) = fetch(tmp_path, 2010)
    finally:
        os.umask(earlier)
    assert stat.S_IMODE(path.stat().st_mode) == mode
