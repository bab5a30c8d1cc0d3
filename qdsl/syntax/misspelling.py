"""When an unknown function is a slip for a known one, and not a function of its own."""

from __future__ import annotations

import re

_SHORT = 4  # `lag` and `log`, `sign` and `sin`: short names one letter apart are both meant
# Functions of R that are one letter from another, which means something else.
_REAL = re.compile(r"logit|expm1|scales|lines|points|tests|tables|rlm|glm|nlm|rqs+|nlrq")


def is_misspelling(word: str, known: str) -> bool:
    """By case, by `.` and `_`, by letters swapped or doubled; if long, by any one letter."""
    if _REAL.fullmatch(word):
        return False
    word, known = (re.sub(r"[._]", "", name).lower() for name in (word, known))
    if word == known:
        return True
    start = next((i for i, (a, b) in enumerate(zip(word, known, strict=False)) if a != b), None)
    start = min(len(word), len(known)) if start is None else start
    ours, theirs = word[start:], known[start:]
    swapped = ours[:2] == theirs[1::-1] and ours[2:] == theirs[2:]
    doubled = start > 0 and ours == word[start - 1] + theirs
    one_letter = ours[1:] == theirs[1:] or ours[1:] == theirs or ours == theirs[1:]
    return swapped or doubled or (one_letter and len(known) > _SHORT)
