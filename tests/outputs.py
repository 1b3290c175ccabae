"""Whether what some code prints is what a page of the manual shows.

The words must be the same and in the same order, however the lines are wrapped or aligned. How near
a number must be depends on how it was made:

- Before any fit, whole numbers are equal, and the others agree to one unit in their last place.
- After maximum likelihood, an optimiser's last step may differ, which is allowed 1%.
- After a sampler, the draws differ between processors as they would between seeds. That is allowed
  10%, or five units in the last place of a figure near 0. An effective sample size, which is itself
  a noisy estimate, may double. Years and the counts of a file's rows stay exact.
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
_COUNTED_IN_THE_FILE = {"rows", "pairs", "used", "set"}


class Source(IntEnum):
    """What the numbers of an output rest on, from the most repeatable to the least."""

    COUNTING = 0
    ESTIMATES = 1
    DRAWS = 2
    CHANCE = 3


def differences(shown, printed, source):
    """Each place at which the two texts disagree, in words."""
    expected = list(_TOKEN.finditer(shown))
    actual = list(_TOKEN.finditer(printed))
    expected_words = [_word(token, source) for token in expected]
    actual_words = [_word(token, source) for token in actual]
    if expected_words != actual_words:
        return list(difflib.unified_diff(expected_words, actual_words, lineterm="", n=4))
    if source is Source.CHANCE:
        return []

    words = ["", *expected_words, ""]
    faults = []
    for place, (old, new) in enumerate(zip(expected, actual, strict=True)):
        if not old["number"]:
            continue
        allowed = _tolerance(old[0], source, before=words[place], after=words[place + 2])
        if abs(_value(new[0]) - _value(old[0])) > allowed * (1 + 1e-9):
            context = " ".join(shown[max(0, old.start() - 40) : old.end()].split())
            faults.append(f"{context} is now {new[0]}")
    return faults


def _word(token, source):
    is_left_to_chance = source is Source.CHANCE and re.search(r"\d|\[", token[0])
    return "#" if token["number"] or is_left_to_chance else token[0]


def _value(number):
    return float(number.replace(",", ""))


def _tolerance(number, source, before, after):
    """How far a number may move, given the words on either side of it."""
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
    if before == "ESS":
        return size
    return max(0.1 * size, last_place if is_whole else 5 * last_place)
