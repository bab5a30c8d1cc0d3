"""The lines that GEO series matrices and GCT files have around their table."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from qdsl.errors import QdslError
from qdsl.features.matrices import Features

_GEO = re.compile(rb'(?m)^(?:\xef\xbb\xbf)?"?!(?:[Ss]eries|Sample)_.*')
_GEO_TABLE = re.compile(rb'!series_matrix_table_begin.*\n.*\n(?!"?!)')
_GCT = re.compile(
    rb"(?:\xef\xbb\xbf)?#1\.[23]\b.*\n(\d+)[^\d\n]+(\d+)(?:[^\d\n]+(\d+)[^\d\n]+(\d+))?.*\n"
)


@dataclass(frozen=True)
class Preamble:
    """Its lines become empty ones, so that messages keep the file's line numbers."""

    name: str
    is_geo: bool = False
    n_features: int | None = None  # as a GCT file states it
    n_annotations: int = 0  # columns between the names and the numbers

    @staticmethod
    def of(start: bytes, name: str) -> Preamble:
        if found := _GCT.match(start):
            return Preamble(name, False, int(found[1]), int(found[3] or 1))
        if not _GEO.match(start):
            return Preamble(name)
        if not _GEO_TABLE.search(start):
            raise QdslError(
                f"{name} is a GEO series matrix without a table of values",
                hint="sequencing studies keep their counts in a supplementary file; give that",
            )
        return Preamble(name, True)

    @staticmethod
    def has_rows(piece: bytes) -> bool:
        return bool(_GEO.sub(b"", piece[:1000]).strip())

    def stripped(self, content: bytes) -> bytes:
        if self.is_geo:
            return _GEO.sub(b"", content)
        if self.n_features is None or not (found := _GCT.match(content)):
            return content
        about_samples = int(found[4] or 0)  # lines between the header and the numbers
        header, *_, rows = content[found.end() :].split(b"\n", 1 + about_samples)
        return b"\n\n" + header + b"\n" * (1 + about_samples) + rows

    def without_annotations(self, frame: pd.DataFrame) -> pd.DataFrame:
        kept = [0, *range(1 + self.n_annotations, frame.shape[1])]
        return frame.iloc[:, kept] if self.n_annotations else frame

    def checked(self, features: Features) -> Features:
        if self.n_features not in (None, len(features.names), len(features.subjects)):
            raise QdslError(
                f"{self.name} says that it has {self.n_features:,} rows, and has "
                f"{len(features.names):,}",
                hint="it may be cut short; if you edited it, correct its second line",
            )
        return features
