"""The files that come with the package."""

from pathlib import Path
from typing import Literal

from wearline.core._errors import check_choice
from wearline.core._keywords import checks_keywords

_FILES = {
    "decks": "simulated_decks.csv",
    "network": "simulated_network.csv",
    "actions": "example_actions.csv",
    "massachusetts": "massachusetts_bridges.csv.gz",
}


@checks_keywords
def example_file(name: Literal["decks", "network", "actions", "massachusetts"] = "decks") -> Path:
    """The path of a bundled file.

    Parameters
    ----------
    name
        ``"massachusetts"`` is real: MassDOT's yearly records of bridges from 2000 to 2016, from the
        repository shoshievass/bridgeConditions, under the MIT notice that lies beside the file.
        ``"decks"`` is 600 simulated bridge decks that are never repaired. ``"network"`` is the
        yearly inventory of 500 simulated bridges with repairs, for `network_model`. ``"actions"``
        is a table of works with illustrative costs, for ``wearline plan``.

    Returns
    -------
    Path
        A CSV file, which the readers and pandas open as it is, even if it is compressed.
    """
    check_choice("name", name, _FILES)
    return Path(__file__).with_name(_FILES[name])
