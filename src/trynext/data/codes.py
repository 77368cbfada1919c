"""The words and codes that laboratories and people use for outcomes. All take folded text."""

import math
import re

from trynext.data.text import MISSING_WORDS

INTERMEDIATE_CHOICES = ("own", "susceptible", "resistant")
SUSCEPTIBILITY = ("R", "I", "S")
YES_NO = ("no", "yes")

UNTRIED_WORDS = MISSING_WORDS | {"pending", "not defined", "not tested", "not done", "untested", "untried", "not tried"}
# Single letters mean other things on other scales, so these count only beside S, I and R.
UNTRIED_LAB_CODES = frozenset({"p", "ni", "x", "not interpretable"})

_SPELLINGS = {
    "R": ("r", "resistant", "ns", "nonsusceptible", "non susceptible", "not susceptible"),
    "I": ("i", "intermediate", "sdd", "s dd", "susceptible dose dependent", "susceptible increased exposure"),
    "S": ("s", "susceptible", "sensitive", "susceptible standard dosing regimen"),
    "no": ("no", "n", "false"),
    "yes": ("yes", "y", "true"),
}
_MEANINGS = {spelling: meaning for meaning, spellings in _SPELLINGS.items() for spelling in spellings}

_MEASUREMENT = re.compile(r"(<=|=<|≤|<|>=|=>|≥|>|==|=)? ?([-+]?[0-9.,][0-9.,e+\- ']*?)(?: ?/ ?[0-9.,]+)?")
_WHONET_NAME = re.compile(r"[a-z0-9]{3}_[nefdsbtra](?:d[0-9][0-9._]*|m|e)")


def standard_word(key: str) -> str | None:
    """R, I, S, no or yes, if `key` is a way to write one of them."""
    return (
        _MEANINGS.get(" ".join(re.sub("[-_,]", " ", key.rstrip("*?!#^†‡ ")).split()))
        if key[:1].isalpha() and key[-1] != "-"
        else None
    )


def plainness(key: str) -> int:
    """How far down its list of spellings a standard word is: I is plainer than SDD."""
    spellings = _SPELLINGS[standard_word(key) or ""]
    return spellings.index(key) if key in spellings else len(spellings)


def split_measurement(key: str) -> tuple[int, str] | None:
    """A reading such as `<=0.25` or `16/4` as its side (-1 below, 0 at, 1 above) and its first number's text."""
    found = _MEASUREMENT.fullmatch(key)
    if not found:
        return None
    sign = set(found[1] or "")
    return -1 if sign & set("<≤") else 1 if sign & set(">≥") else 0, found[2].strip()


def measured_value(side: int, number: float) -> float:
    """Where a reading falls among cut points: `<=2` and `<2` lie just under 2."""
    return math.nextafter(number, -math.inf) if side < 0 else number


def is_measurement_name(key: str) -> bool:
    """Whether a column's name speaks of MICs or zones, or is WHONET's for a test, such as `AMP_ND10` or `VAN_NM`."""
    return bool(_WHONET_NAME.fullmatch(key) or re.search("(?<![a-z])(mic|zone|diameter)(?![a-z])", key))
