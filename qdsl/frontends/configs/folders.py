"""The names of a config's models, which are also those of their folders, on any system."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from qdsl.frontends.variants import Variant

_NAME = re.compile(r"\w([\w .+-]{0,58}[\w+-])?")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|compare\.csv", re.IGNORECASE)
_LONGEST = 120  # bytes, well within every system's limit
_SIGNS = {">=": " ge ", "<=": " le ", "!=": " ne ", "==": " eq ", ">": " gt ", "<": " lt "}


def is_allowed(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and not _RESERVED.fullmatch(name)


def folded(name: str) -> str:
    """Names that are equal in this form are one folder on many systems."""
    return unicodedata.normalize("NFC", name).casefold()


def variant_names(variants: Sequence[tuple[str, Variant]]) -> list[str]:
    """Such as `genes_penalty=scad_sex=f`, from each entry's name and each of its variants.

    Those that would be alike, or are cut short, end in a hash of what they stand for.
    """
    plain = [
        "_".join([entry, *(f"{_safe(key)}={_safe(str(label))}" for key, label in each.labels)])
        for entry, each in variants
    ]
    counts, names = Counter(map(folded, plain)), []
    for name, (entry, variant) in zip(plain, variants, strict=True):
        is_device = _RESERVED.fullmatch(name)
        if variant.labels and (
            counts[folded(name)] > 1 or len(name.encode()) > _LONGEST or is_device
        ):
            mark = hashlib.sha256(ascii((entry, variant.labels)).encode()).hexdigest()[:8]
            name = f"{name.encode()[: _LONGEST - 9].decode(errors='ignore')}~{mark}"
        names.append(name)
    return names


def _safe(text: str) -> str:
    text = re.sub(
        "|".join(_SIGNS), lambda sign: _SIGNS[sign[0]], unicodedata.normalize("NFC", text)
    )
    sign = "-" if re.match(r"-[\d.]", text) else ""
    return sign + "-".join(re.findall(r"\w(?:[\w+]|\.(?=\w))*", text))
