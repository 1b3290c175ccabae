"""Studies that fit models many times."""

from wearline.studies._copulas import compare_copulas
from wearline.studies._plain import beside_plain
from wearline.studies._treatments import treatments

__all__ = ["beside_plain", "compare_copulas", "treatments"]
