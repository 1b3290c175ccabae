"""The command ``wearline reproduce``."""

from argparse import Namespace

import wearline as wl
from wearline.core._messages import Spell
from wearline.core.environment._tables import as_text


def run(options: Namespace, spell: Spell) -> int:
    """Refit a saved fit. The status is 1 unless the draws match."""
    reproduction = wl.studies.reproduce(wl.load(options.fit), progress=not options.quiet)
    print(spell(reproduction.verdict))
    if not reproduction.ok:
        print(f"\n{as_text(reproduction.table)}")
    if len(reproduction.versions):
        print(f"\nThese have changed since the fit was made:\n{reproduction.versions.to_string()}")
    return 0 if reproduction.ok else 1
