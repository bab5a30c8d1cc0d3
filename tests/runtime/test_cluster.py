"""A real Dask cluster on loopback. The helpers are local so that they pickle by value."""

import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client

from qdsl import QdslError, QdslWarning
from qdsl.errors import Span, warn
from qdsl.runtime import cluster as cluster_module
from qdsl.runtime.parallel import checkpoint, execution, parallel_map

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
NO_WEB = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def address():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK, **NO_WEB) as cluster:
        yield cluster.scheduler_address


def test_results_equal_those_of_threads(address):
    def draw(matrix, item):
        return item, np.random.default_rng(item[1]).random(40) @ matrix @ matrix[0]

    matrix, items = np.random.default_rng(0).random((40, 40)), [(len, seed) for seed in range(9)]
    with execution(scheduler=address):
        there = parallel_map(draw, matrix, items, "draws")
    assert there == parallel_map(draw, matrix, items, "draws")


def test_an_active_client_is_used_and_left_clean(address):
    def pid(shared, item):
        return parallel_map(lambda *_: os.getpid(), None, range(2), "nested")[0]

    with Client(address) as client:
        assert os.getpid() not in parallel_map(pid, None, range(4), "items")
        plugins = client.run(lambda dask_worker: " ".join(dask_worker.plugins))
        assert not any("qdsl" in names for names in plugins.values())
        with execution(n_jobs=1):
            assert parallel_map(pid, None, range(2), "items") == [os.getpid()] * 2
    assert parallel_map(pid, None, range(2), "items") == [os.getpid()] * 2


def test_errors_and_warnings_come_back(address):
    span = Span("y ~ agee", 4, 8)

    def fail(shared, item):
        raise QdslError("no column", span, "mend it")

    with execution(scheduler=address):
        with pytest.raises(QdslError) as caught:
            parallel_map(fail, None, range(3), "items")
        with pytest.warns(QdslWarning) as given:
            parallel_map(lambda _, item: warn(f"fold {item}"), None, range(3), "items")
    assert caught.value.args == ("no column", span, "mend it")
    messages = [str(w.message) for w in given if w.category is QdslWarning]
    assert messages == ["fold 0", "fold 1", "fold 2"]


def test_a_failure_stops_the_other_worker(address, tmp_path):
    def work(folder, item):
        try:
            for _ in range(2000):
                if item == 0 and (folder / "started").exists():
                    raise QdslError("bad fold")
                if item:
                    (folder / "started").touch()
                checkpoint()
                time.sleep(0.01)
        except BaseException:
            (folder / f"left {item}").touch()
            raise

    with execution(scheduler=address), pytest.raises(QdslError, match="bad fold"):
        parallel_map(work, tmp_path, range(2), "folds")
    for _ in range(1000):
        if (tmp_path / "left 1").exists():
            break
        time.sleep(0.01)
    assert (tmp_path / "left 1").exists()


def test_data_arrive_once_per_worker_and_outlive_one(address, tmp_path):
    def arrive(values):
        with open(tmp_path / "arrivals", "a") as log:
            print(os.getpid(), file=log)
        return values

    class Data:
        def __reduce__(self):
            return arrive, (np.arange(100_000),)

    def work(values, item):
        if item == 7 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").write_text(str(os.getpid()))
            os._exit(1)
        time.sleep(0.02)
        return int(values[item])

    with execution(scheduler=address):
        assert parallel_map(work, Data(), range(30), "draws") == list(range(30))
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert (tmp_path / "lost").read_text() in arrivals
    assert len(set(arrivals)) == len(arrivals) >= 2


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:  # our own port, on which nothing listens
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(QdslError, match="cannot reach"), execution(scheduler=address):
            pass


def test_an_adaptive_cluster_at_zero_is_asked_for_a_worker():
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK, **NO_WEB) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        assert parallel_map(pow, 2, range(3), "items") == [1, 2, 4]


def test_a_cluster_with_no_workers(monkeypatch):
    monkeypatch.setattr(cluster_module, "WORKER_SECONDS", 0.2)
    with (
        LocalCluster(n_workers=0, **LOOPBACK, **NO_WEB) as cluster,
        execution(scheduler=cluster.scheduler_address),
        pytest.raises(QdslError, match="no workers"),
    ):
        parallel_map(pow, 2, range(3), "items")


def test_a_task_does_not_wait_on_its_own_cluster(address):
    def task(scheduler):
        get_client()  # as joblib's backend does, which makes it the worker's default

        def pids():
            with execution(scheduler=scheduler):
                return set(parallel_map(lambda *_: os.getpid(), None, range(3), "folds"))

        with ThreadPoolExecutor(1) as threads:
            return pids() | threads.submit(pids).result() == {os.getpid()}

    with Client(address) as client:
        futures = [client.submit(task, scheduler) for scheduler in (None, address)]
        assert [future.result(timeout=60) for future in futures] == [True, True]


def test_validation_runs_its_folds_there(address, mixed, monkeypatch):
    import qdsl

    formula = "Surv(time, event) ~ x1 + x2 | tau=c(0.2, 0.4), missing=impute"
    mixed.loc[::9, "x1"] = np.nan
    here = qdsl.validate(formula, mixed, folds=2).table
    monkeypatch.setattr("qdsl.inference.held_out.solve", None)
    with execution(scheduler=address):
        assert qdsl.validate(formula, mixed, folds=2).table.equals(here)
