"""Gene sets in the GMT format: on each line a name, a description and the members, by tabs."""

from __future__ import annotations

import re

from qdsl.errors import QdslError
from qdsl.files.source import read_bytes, unpacked
from qdsl.files.text import as_utf8

_WEIGHT = re.compile(r",[0-9.]+$")  # Enrichr writes a member as `TP53,1.0`


def is_gmt(path: str) -> bool:
    return re.search(r"\.gmt(\.[a-z0-9]+)?$", path, re.IGNORECASE) is not None


def read_gmt(path: str) -> dict[str, list[str]]:
    content, _ = unpacked(read_bytes(path), path)
    text, sets = as_utf8(content, path, None, mend="Save it as UTF-8 to be sure").decode(), {}
    for number, line in enumerate(text.split("\n"), 1):
        name, *rest = (cell.strip().strip('"') for cell in line.split("\t"))
        if not (name or any(rest)) or (name.startswith("#") and not any(rest)):
            continue
        if not (name and rest):
            hint = "a line has the set's name, a description and the members, with tabs between"
            raise QdslError(f"line {number} of {path} is not a set", hint=hint)
        if name in sets:
            raise QdslError(
                f"{path} has the set `{name}` twice", hint=f"rename it in line {number}"
            )
        sets[name] = [_WEIGHT.sub("", member) for member in rest[1:] if member]
    return sets
