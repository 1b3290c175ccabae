"""Add small fits of simulated data in today's format: ``python -m tests.inference.saved.make``.

Files that exist are promises to users, and are never written again.
"""

import json
from pathlib import Path

import pymc as pm

import wearline as wl
from tests.factories import figure, small_models
from wearline.inference._storage import FORMAT

HERE = Path(__file__).parent

if __name__ == "__main__":
    index = HERE / "lives.json"
    lives = json.loads(index.read_text())
    for kind, make in small_models().items():
        model = make()
        name = f"format{FORMAT}_{kind}_pymc{pm.__version__[0]}.nc"
        # Every kind on either stack, and one kind on each, covers both writers.
        is_kept = any(x.startswith(f"format{FORMAT}_{kind}_") for x in lives)
        if name not in lives and (kind == "markov" or not is_kept):
            fit = wl.fit(model, seed=1, draws=10, tune=100, chains=2)
            fit.save(HERE / name)
            lives[name] = figure(fit)
    index.write_text(json.dumps(lives, indent=1) + "\n")
