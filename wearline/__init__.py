"""Bayesian deterioration models of bridges, pavements and pipes, and decisions from them."""

import lazy_loader as _lazy_loader

from wearline.core.environment._home import (
    replace_unwritable_folders as _replace_unwritable_folders,
)

_replace_unwritable_folders()

# The names are listed in __init__.pyi, and load on first use: importing PyMC takes seconds.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.1.0"
