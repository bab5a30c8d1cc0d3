import os

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import qdsl
from tests.runtime.test_cluster import LOOPBACK, NO_WEB


def test_a_worker_that_dies_in_a_pass_changes_nothing(rows, tmp_path, monkeypatch):
    monkeypatch.undo()  # the workers would not see it
    rows = pd.concat([rows, rows.assign(a=rows["c"])], ignore_index=True)

    def read(part, caller):
        """The worker that meets the first partition for the second time dies."""
        if 0 in part.index and os.getpid() != caller:
            visits = len(list(tmp_path.iterdir()))
            (tmp_path / str(visits)).touch()
            if visits == 1:
                os._exit(1)
        return part

    lazy = dd.from_pandas(rows, npartitions=6).map_partitions(read, os.getpid(), meta=rows[:0])
    formula = "y ~ a + b + g | tau=c(0.25, 0.5)"
    here = qdsl.fit(formula, lazy)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK, **NO_WEB) as cluster,
        Client(cluster),
    ):
        there = qdsl.fit(formula, lazy)
    assert len(list(tmp_path.iterdir())) >= 4  # three passes, one of them twice
    assert_frame_equal(there.tidy(), here.tidy(), check_exact=True)
