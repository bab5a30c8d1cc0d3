"""Numbers for subjects by features, wherever they are kept. They are read in blocks."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.files.dispatch import reading
from qdsl.files.formats import require
from qdsl.files.source import opened


class Matrix(Protocol):
    def read(self, features: Ints) -> Floats:
        """A new array (features, subjects) with NaN for missing values. `features` ascend."""
        ...


@dataclass(frozen=True)
class Features:
    """A matrix with the names of both its sides."""

    matrix: Matrix
    subjects: Sequence[str]
    names: Sequence[str]
    labelled: pd.DataFrame | None = None  # further features that hold text, by subject


def as_run(places: Ints) -> slice | Ints:
    """Ascending places as a slice where they have no gap, which every store reads much faster."""
    whole = len(places) and places[-1] - places[0] + 1 == len(places)
    return slice(int(places[0]), int(places[-1]) + 1) if whole else places


def _floats(values: Any) -> Floats:
    small = values.dtype.itemsize <= 2 or values.dtype == np.float32
    return np.array(values, np.float32 if small else np.float64, order="C")


@dataclass(frozen=True)
class InMemory:
    values: Any  # (subjects, features): an array, or a sparse matrix by columns

    @staticmethod
    def of(values: Any) -> InMemory:
        if len(values.shape) != 2 or values.dtype.kind not in "fiub":
            raise QdslError(
                f"the features must be a matrix of numbers, not {len(values.shape)}-dimensional "
                f"values of type {values.dtype}"
            )
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        return InMemory(values.tocsc() if hasattr(values, "tocsc") else values)

    def read(self, features: Ints) -> Floats:
        block = self.values[:, as_run(features)]
        return _floats((block.toarray() if hasattr(block, "toarray") else block).T)


@dataclass(frozen=True)
class InTable:
    """Numeric columns of a table."""

    frame: pd.DataFrame
    positions: Ints

    def read(self, features: Ints) -> Floats:
        block = self.frame.iloc[:, as_run(self.positions[features])]
        return np.array(block.to_numpy(float, na_value=np.nan).T, order="C")


@dataclass(frozen=True)
class Genotypes:
    """A PLINK 1 file, as counts of each variant's first allele."""

    path: str
    shape: tuple[int, int]

    def read(self, features: Ints) -> Floats:
        with reading(self.path), _open_bed(self.path, *self.shape) as bed:
            return bed.read(np.s_[:, as_run(features)], dtype="float32").T


def _open_bed(path: str, subjects: int | None = None, variants: int | None = None) -> Any:
    open_bed = require("bed_reader", path).open_bed
    return open_bed(Path(path), iid_count=subjects, sid_count=variants, num_threads=1)


def read_plink(path: str) -> Features:
    path = os.path.abspath(os.path.expanduser(path))
    for suffix in (".bed", ".bim", ".fam"):
        with opened(Path(path).with_suffix(suffix)):
            pass
    with reading(path), _open_bed(path) as bed:
        subjects, names = bed.iid.tolist(), pd.Series(bed.sid, dtype=object)
        if len(unnamed := np.flatnonzero((names == ".") | names.duplicated(keep=False))):
            sides = (bed.chromosome, bed.bp_position, bed.allele_2, bed.allele_1)
            places = zip(*(side[unnamed].tolist() for side in sides), strict=True)
            names.iloc[unnamed] = [":".join(map(str, place)) for place in places]
    return Features(Genotypes(path, (len(subjects), len(names))), subjects, names.tolist())
