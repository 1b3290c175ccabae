"""The three things that a forecast of a rating may mean."""

from enum import StrEnum


class Meaning(StrEnum):
    """What a probability, a share or a count is of. Results hold the words in their ``attrs``.

    The rating on record changes only at an inspection, and may be wrong. The true rating changes
    unseen between inspections. An asset has reached a rating even if it has been mended since.
    """

    RECORDED = "the rating on record"
    TRUE = "the true rating"
    REACHED = "having reached a rating"
