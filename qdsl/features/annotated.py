"""AnnData, in memory or in an .h5ad file: `obs` is the table of subjects, and `X` the features."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.features.matrices import Features, InMemory, Matrix, as_run
from qdsl.files.dispatch import reading
from qdsl.files.formats import require
from qdsl.files.source import opened


def is_annotated(data: object) -> bool:
    if isinstance(data, str | os.PathLike):
        return os.fspath(data).lower().endswith(".h5ad")
    return type(data).__name__ == "AnnData"


@dataclass(frozen=True)
class _OnDisk:
    """An `X` that is dense, or sparse by columns."""

    path: str

    def read(self, features: Ints) -> Floats:
        with reading(self.path), require("h5py", self.path).File(self.path, "r") as file:
            X = file["X"]
            if hasattr(X, "shape"):
                return InMemory(X[:, as_run(features)]).read(np.arange(len(features)))
            # Under some versions of scipy, anndata's own view reads it all and then fails.
            ends, values, subjects = X["indptr"][:], X["data"], X["indices"]
            block = np.zeros((len(features), X.attrs["shape"][0]))
            gaps = 1 + np.flatnonzero(np.diff(features) != 1)
            for run in np.split(np.arange(len(features)), gaps):
                counts = ends[features[run] + 1] - ends[features[run]]
                first = ends[features[run[0]]] if len(run) else 0
                part = slice(first, first + counts.sum())
                block[run.repeat(counts), subjects[part]] = values[part]
            return block


def read_annotated(data: Any) -> tuple[pd.DataFrame, Features]:
    if isinstance(data, str | os.PathLike):
        table, names, matrix = _read_file(os.path.abspath(os.path.expanduser(data)))
    elif data.X is None:
        raise QdslError("the AnnData has no `X`", hint="set `X` to the layer that you want")
    else:
        X = data.X.to_memory() if hasattr(data.X, "to_memory") else data.X
        table, names, matrix = data.obs, data.var_names, InMemory.of(X)
    return table, Features(matrix, list(map(str, table.index)), list(map(str, names)))


def _read_file(path: str) -> tuple[pd.DataFrame, pd.Index, Matrix]:
    read = require("anndata", path).io.read_elem
    with opened(path), reading(path), require("h5py", path).File(path, "r") as file:
        if "X" not in file:
            raise QdslError(
                f"{path} has no `X`", hint="save it with the layer that you want as `X`"
            )
        # A file that is sparse by rows has no quick way to a column, so it is held, still sparse.
        by_rows = file["X"].attrs.get("encoding-type") == "csr_matrix"
        matrix = InMemory.of(read(file["X"])) if by_rows else _OnDisk(path)
        return read(file["obs"]), read(file["var"]).index, matrix
