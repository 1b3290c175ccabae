"""Studies that fit models many times."""

from wearline.studies._backtest import backtest
from wearline.studies._calibration import calibrate
from wearline.studies._copulas import compare_copulas
from wearline.studies._estimators import compare_estimators
from wearline.studies._folds import cross_validate
from wearline.studies._plain import beside_plain
from wearline.studies._reproduce import reproduce
from wearline.studies._rounds import survey_rounds
from wearline.studies._sizes import assets_needed, pairs_needed
from wearline.studies._treatments import treatments

__all__ = [
    "assets_needed",
    "backtest",
    "beside_plain",
    "calibrate",
    "compare_copulas",
    "compare_estimators",
    "cross_validate",
    "pairs_needed",
    "reproduce",
    "survey_rounds",
    "treatments",
]
