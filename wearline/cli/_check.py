"""The command ``wearline check``."""

import textwrap
import warnings
from argparse import Namespace

from wearline.cli._reading import read
from wearline.core._errors import DataWarning
from wearline.core._messages import Message, Spell, joined
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import account_in_full, standing_rows, timeline_of
from wearline.data.inspections._networks import about_departures


def run(options: Namespace, spell: Spell) -> None:
    """Read the files, and print what became of their rows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # each is a note in the report
        data = read(options)
    print(spell(account_in_full(data.report)))
    if data.records is not None:
        print(f"\n{textwrap.fill(spell(_about_today(data)), 100)}")
    if options.list and len(data.report.set_aside):
        print(f"\nRows set aside\n{data.report.set_aside.fillna('').to_string(index=False)}")
    if options.list and len(data.left_out):
        print(f"\nAssets left out\n{data.left_out.reset_index().to_string(index=False)}")


def _about_today(data: Inspections) -> Message:
    """What day it is in the file, and who stands."""
    timeline = timeline_of(data)
    if timeline.today is None:
        sentences = ["The times are ages, so each asset's future starts at its own last record."]
    else:
        sentences = [f"Today is {timeline.today:.6g}."]
    sentences.append(f"Assets in the network: {len(standing_rows(data)):,}.")
    if len(data.left_out):
        sentences.append(f"That leaves out {about_departures(data.left_out)}.")
    return joined([*sentences, timeline.about_small_times(), timeline.about_begun_year()])
