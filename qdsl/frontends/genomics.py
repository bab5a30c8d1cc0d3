"""`join` and `scan`: subjects with a matrix of features, and each feature tested alone."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

import numpy as np

from qdsl.arguments import Reading, spelled_out
from qdsl.design import as_frame
from qdsl.features.annotated import is_annotated
from qdsl.features.joined import Joined
from qdsl.features.joining import as_joined, join_features, read_subjects
from qdsl.files.options import Options
from qdsl.frontends.api import as_model
from qdsl.ir.model import Model
from qdsl.runtime.floating_point import shielded
from qdsl.runtime.parallel import execution
from qdsl.syntax.options import ModelOptions

if TYPE_CHECKING:
    from qdsl.results.scan import Scan


@spelled_out
def join(
    table: object, features: object, id: str | None = None, **reading: Unpack[Reading]
) -> Joined:
    """Data for any function: a table of subjects with their features, matched by id.

    `features` is a table or a matrix file that lies either way, a GEO series matrix, a GCT file,
    an AnnData, an `.h5ad` or a PLINK `.bed`. An array or a sparse matrix has a row for each row of
    the table. `id` names the table's column of ids: by default `sample`, or else its row names or
    its first column. In a formula, `features()` selects the joined columns. Further keywords,
    as for `read_table`, say how to read a matrix file.

    >>> data.index = [f"patient {number}" for number in data.index]
    >>> qdsl.join(data[["y"]], data.drop(columns="y").T)
    200 subjects, with 1 column and 6 features
    """
    if isinstance(table, str | os.PathLike) and not is_annotated(table):
        table = read_subjects(table, id, Options())
    if hasattr(features, "columns") or isinstance(features, Mapping):
        features = as_frame(features)
    return join_features(as_frame(table), features, id, Options(**reading))


@shielded
@spelled_out
def scan(
    formula: str | Model,
    data: object,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Scan:
    """Test each term of `global()` alone, given the terms outside it, pooled over the levels.

    The response may be `each(...)` of several outcomes. Features are read in blocks, and never
    all held. Of the options, those of the levels, the rows, `weights` and `cluster` apply.

    >>> found = qdsl.scan("y ~ global(.) | tau in [0.2, 0.8]", data)
    >>> len(found.table)
    6
    """
    from qdsl.results.scan import Scan
    from qdsl.scanning.candidates import refuse_unscannable
    from qdsl.scanning.running import run_scan

    model = as_model(formula, options)
    refuse_unscannable(model)
    joined = as_joined(data)
    if joined is None:
        joined = Joined.within(as_frame(data), np.empty(0, np.int64))
    with execution(n_jobs=n_jobs, progress=progress):
        return Scan(str(model), run_scan(model, joined))
