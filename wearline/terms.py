"""The extensions of the Markov hazard model, for the argument ``terms`` of `hazard_model`.

A term says how the hazards differ between assets (`Frailty`, `Field`), how they change with time
(`AgeBands`, `Weibull`, `Years`), what moves a rating up (`Repairs`), or how a true rating becomes a
record (`Misrating`, `Dropout`).
"""

from wearline.models._term_table import *  # noqa: F403
from wearline.models._term_table import __all__ as __all__
