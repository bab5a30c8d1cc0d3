"""The options of the table reader, checked once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral

from qdsl.errors import QdslError, did_you_mean, listing

_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "": " ", "\\s+": " "}


def spelled(name: str, value: object) -> str:
    """An option as both a keyword and a flag, for hints."""
    keyword = f'"{value}"' if isinstance(value, str) else value
    flag = value if str(value).replace("-", "").isalnum() else f'"{value}"'
    return f"`{name}={keyword}` (`--{name} {flag}`)"


@dataclass
class Options:
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    skip: int | None = None
    sheet: str | int | None = None
    na: str | float | Iterable[str | float] | None = None
    factors: str | Iterable[str] | None = None

    def __post_init__(self) -> None:
        self.na, self.factors = _texts(self.na) or None, _texts(self.factors) or None
        if isinstance(self.sep, str):
            self.sep = _SEPARATOR_NAMES.get(self.sep, self.sep)
        if isinstance(self.skip, float) and self.skip.is_integer():  # R passes 2 as 2.0
            self.skip = int(self.skip)
        if isinstance(self.sheet, float) and self.sheet.is_integer():
            self.sheet = int(self.sheet)
        sep, thousands = self.sep, self.thousands
        self._require(
            "sep",
            _is_mark(sep) and str(sep).isascii() and sep not in ('"', "\n", "\r"),
            "give one punctuation character, `tab` or `space`",
        )
        self._require("decimal", self.decimal in (".", ","), 'give "." or ","')
        self._require(
            "thousands",
            _is_mark(thousands) and thousands != self.decimal,
            "give one character that is not the decimal mark",
        )
        self._require(
            "skip",
            isinstance(self.skip, Integral) and 0 <= int(self.skip) < 2**62,
            "give the number of lines above the header",
        )
        if self.decimal is None and thousands in (".", ","):
            self.decimal = "," if thousands == "." else "."

    @property
    def missing(self) -> list[str]:
        """The user's own spellings of a missing value."""
        return _texts(self.na)

    def factor_positions(self, names: list[str], file: str) -> list[int]:
        """Where the columns that `factors` names are among `names`."""
        wanted = _texts(self.factors)
        for name in wanted:
            if name not in names:
                hint = did_you_mean(name, map(str, names)) or f"it has {listing(names)}"
                raise QdslError(f"`factors` (`--factors`): {file} has no `{name}`", hint=hint)
        return [position for position, name in enumerate(names) if name in wanted]

    def allow_only(self, allowed: Iterable[str], file: str) -> None:
        """Refuse options that would have no effect on `file`."""
        for name in (option.name for option in fields(self)):
            if name not in allowed and getattr(self, name) is not None:
                raise QdslError(
                    f"`{name}` (`--{name}`) does not apply to {file}", hint="leave it out"
                )

    def _require(self, name: str, valid: bool, hint: str) -> None:
        value = getattr(self, name)
        if value is not None and not valid:
            raise QdslError(f"`{name}` (`--{name}`) cannot be {value!r}", hint=hint)


def _texts(given: object) -> list[str]:
    if given is None:
        return []
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [
        str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()
        for value in several
    ]


def _is_mark(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and not value.isalnum()
