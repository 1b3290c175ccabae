"""Studies that fit models many times."""

from wearline.studies._copulas import compare_copulas

__all__ = ["compare_copulas"]
