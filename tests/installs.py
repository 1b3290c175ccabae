"""Copies of the package, and fresh processes that run them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import wearline as wl

# Quick to compile: a kernel whose file imports nothing but `_lanes.py`.
SMALL_KERNEL = """
import numpy as np
from wearline.kernels._lzf import decompress
result = np.zeros(2, np.uint8)
assert decompress(np.array([1, 7, 8], np.uint8), result) and result.tolist() == [7, 8]
"""


def copy_of_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(wl.__file__).parent, folder / "wearline", ignore=ignored)


def edit(path, old, new):
    source = path.read_text("utf-8")
    assert source.count(old) == 1
    path.write_text(source.replace(old, new), "utf-8")


def run_script(script, folder, python=sys.executable, **variables):
    """Runs in a folder, whose copy of the package comes first, with no setting of any cache."""
    settings = ("NUMBA_CACHE", "PYTENSOR", "XDG_", "MPLCONFIGDIR", "PYTHONPATH")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(settings)}
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [python, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done
