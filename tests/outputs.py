"""Whether what some code prints is what a page of the manual shows.

The words must be the same and in the same order, however the lines are wrapped or aligned. How near
a number must be depends on how it was made:

- Before any fit, whole numbers are equal, and the others agree to one unit in their last place.
- After maximum likelihood, an optimiser's last step may differ, which is allowed 1%.
- After a sampler, the draws differ between processors as they would between seeds. With the usual
  4,000 draws that is allowed 10%, or five units in the last place of a figure near 0; and with
  fewer, more by the root of their ratio. An effective sample size, which is itself a noisy
  estimate, may double. Years and the counts of a file's rows stay exact.
- Some outputs are left to chance, such as the order of assets that nearly tie, or the figures of
  chains that have not converged. A page says so in a comment, and only the words are compared.
"""

import difflib
import re
from enum import IntEnum

_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# A number within a name, such as B478 or stay[9], is part of that word.
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})(?![\w\]])|\w+(?:\[\S*\])?|\S")
_YEAR = re.compile(r"(19|20)\d\d")
# A figure or a numbered name, perhaps as "under 1%"; or a list of them, of any length.
_CHANCE_FIGURES = re.compile(r"(?:(?:under|over) )?#(?: (?:,|and) #)*(?: more)?")
_USUAL_DRAWS = 4000
_LEAST_USUAL_ESS = 400
_COUNTED_IN_THE_FILE = {"rows", "pairs", "used", "set"}


class Source(IntEnum):
    """What the numbers of an output rest on, from the most repeatable to the least."""

    COUNTING = 0
    ESTIMATES = 1
    DRAWS = 2
    CHANCE = 3


def differences(shown, printed, source, draws=_USUAL_DRAWS):
    """Each place at which the two texts disagree, in words. ``draws`` is the fewest of any fit."""
    expected = list(_TOKEN.finditer(shown))
    actual = list(_TOKEN.finditer(printed))
    expected_words = _words(expected, source)
    actual_words = _words(actual, source)
    if expected_words != actual_words:
        return list(difflib.unified_diff(expected_words, actual_words, lineterm="", n=4))
    if source is Source.CHANCE:
        return []

    words = ["", *expected_words, ""]
    faults = []
    for place, (old, new) in enumerate(zip(expected, actual, strict=True)):
        if not old["number"]:
            continue
        allowed = _tolerance(old[0], source, draws, after=words[place + 2])
        is_in_a_column_of_ess = "ess_bulk" in words and _value(old[0]) > _LEAST_USUAL_ESS
        if source is Source.DRAWS and (words[place] == "ESS" or is_in_a_column_of_ess):
            allowed = _value(old[0])
        if abs(_value(new[0]) - _value(old[0])) > allowed * (1 + 1e-9):
            context = " ".join(shown[max(0, old.start() - 40) : old.end()].split())
            faults.append(f"{context} is now {new[0]}")
    return faults


def _words(tokens, source):
    """The tokens, with a ``#`` for whatever need not be spelt the same."""
    words = ["#" if token["number"] else token[0] for token in tokens]
    if source is not Source.CHANCE:
        return words
    masked = ["#" if re.search(r"\d|\[.", word) else word for word in words]
    return _CHANCE_FIGURES.sub("#", " ".join(masked)).split()


def _value(number):
    return float(number.replace(",", ""))


def _tolerance(number, source, draws, after):
    """How far a number may move, given the word after it."""
    digits, _, exponent = number.partition("e")
    decimals = len(digits.partition(".")[2])
    last_place = 10.0 ** (int(exponent or 0) - decimals)
    is_whole = not decimals and not exponent
    size = abs(_value(number))
    if is_whole and (_YEAR.fullmatch(number) or after in _COUNTED_IN_THE_FILE):
        return 0
    if source is Source.COUNTING:
        return 0 if is_whole else last_place
    if source is Source.ESTIMATES:
        return 0.01 * size if is_whole and size < 10 else max(0.01 * size, last_place)
    noise = max(1, _USUAL_DRAWS / draws) ** 0.5
    return noise * max(0.1 * size, last_place if is_whole else 5 * last_place)
