"""The value of information: the expected cost that it saves, and so never negative.

Where work is needed beyond a limit, ``costs`` is ``(C11, C12, C21, C22)``: doing nothing costs C11
if no work was needed and C12 if it was, and acting costs C21 and C22.
"""

from wearline.voi._discrete import discrete, evppi
from wearline.voi._inspection import inspection
from wearline.voi._place import layout, place, wrong_guess
from wearline.voi._threshold import threshold, timing

__all__ = [
    "discrete",
    "evppi",
    "inspection",
    "layout",
    "place",
    "threshold",
    "timing",
    "wrong_guess",
]
