"""Compiled numerics on plain arrays. Ratings are counted from 0, the best."""

from wearline.kernels.chains._pointwise import transition_logp

__all__ = ["transition_logp"]
