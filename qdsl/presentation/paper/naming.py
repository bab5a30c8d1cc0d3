"""The names of a table's lines: one for an interaction in any order, and the user's labels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from qdsl.design import Layout
from qdsl.errors import QdslError, did_you_mean

_COLON = re.compile(r":(?![^\[]*\]|[^(]*\))")  # outside a level's brackets and a call


class Naming:
    def __init__(self, labels: Mapping[str, str], layouts: Sequence[Layout]) -> None:
        if not hasattr(labels, "items") or not all(isinstance(v, str) for _, v in labels.items()):
            hint = 'give it as in {"age": "Age in years"}'
            raise QdslError("`labels` must map terms to text", hint=hint)
        self._labels = {_key(str(name)): label for name, label in labels.items()}
        self._first: dict[tuple[str, ...], str] = {}
        names = {
            name for layout in layouts if self._labels for name in (*layout.names, *layout.terms)
        }
        known = {_key(name) for name in names} | {(part,) for name in names for part in _key(name)}
        for name, _ in labels.items():
            if _key(str(name)) not in known:
                message = f"`labels` names `{name}`, which no model has"
                raise QdslError(message, hint=did_you_mean(str(name), names))

    def line(self, name: str) -> str:
        """The spelling that was met first."""
        return self._first.setdefault(_key(name), name)

    def label(self, name: str) -> str:
        """A factor's label serves its levels, and an input's its interactions."""
        if (whole := self._labels.get(_key(name))) is not None:
            return whole
        parts = []
        for part in _COLON.split(name):
            term, bracket, level = part.partition("[")
            renamed = self._labels.get((term,), term) + bracket + level
            parts.append(self._labels.get((part,), renamed))
        return ":".join(parts)


def _key(name: str) -> tuple[str, ...]:
    return tuple(sorted(_COLON.split(name)))
