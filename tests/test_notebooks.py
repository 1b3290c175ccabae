"""The notebooks run, with fewer draws, and are stored with their plots.

Run as a module, this file runs them in full and stores their outputs.
"""

import json
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# So few draws cannot converge. Any other warning fails the notebook.
QUICK = """
import warnings
DRAWS, REPEATS = 50, 2
warnings.filterwarnings("ignore", category=wl.FitWarning)
"""


def outputs(notebook):
    return [x for cell in notebook["cells"] for x in cell.get("outputs", [])]


def check(notebook):
    assert any("image/png" in x.get("data", {}) for x in outputs(notebook))
    assert [x for x in outputs(notebook) if x.get("name") == "stderr" or "ename" in x] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_it_is_stored_with_plots_and_without_warnings(path):
    notebook = json.loads(path.read_text("utf-8"))
    check(notebook)
    counts = [x["execution_count"] for x in notebook["cells"] if x["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not any("execution" in x["metadata"] for x in notebook["cells"])  # the times of a run


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_it_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # the other core runs other tests
    notebook = nbformat.read(path, 4)
    (settings,) = (x for x in notebook.cells if "parameters" in x.metadata.get("tags", ()))
    settings.source += QUICK
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    check(notebook)


if __name__ == "__main__":
    import nbclient
    import nbformat

    for path in NOTEBOOKS:
        notebook = nbformat.read(path, 4)
        nbclient.execute(notebook, cwd=path.parent, timeout=900, record_timing=False)
        nbformat.write(notebook, path)
