"""The extensions of the Markov hazard model, for the argument ``terms`` of `hazard_model`.

A term says how the hazards differ between assets (`Frailty`, `Field`), how they change with time
(`AgeBands`, `Weibull`, `Years`), what moves a rating up (`Repairs`), or how a true rating becomes a
record (`Misrating`, `Dropout`).
"""

from wearline.models.terms._options import (
    AgeBands,
    Dropout,
    Field,
    Frailty,
    Misrating,
    Repairs,
    Weibull,
    Years,
)

__all__ = ["AgeBands", "Dropout", "Field", "Frailty", "Misrating", "Repairs", "Weibull", "Years"]
