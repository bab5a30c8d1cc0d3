import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qdsl import QdslError
from qdsl.runtime import process
from qdsl.runtime.parallel import checkpoint, execution, parallel_map


def draw(matrix, seed):
    return float(np.random.default_rng(seed).random(len(matrix)) @ matrix @ matrix[0])


def thread_of(shared, item):
    return threading.get_ident()


def run_until_stopped(outcomes):
    try:
        for _ in range(2000):
            checkpoint()
            time.sleep(0.005)
    except BaseException:
        outcomes.append("stopped")
        raise
    outcomes.append("finished")


@pytest.mark.parametrize("n_jobs", [None, 1, 2, 7, -1, np.int64(3)])
def test_results_are_in_order_for_any_worker_count(n_jobs):
    matrix = np.random.default_rng(0).random((30, 30))
    with execution(n_jobs):
        assert parallel_map(draw, matrix, range(20), "draws") == [
            draw(matrix, s) for s in range(20)
        ]
        assert parallel_map(draw, matrix, [], "draws") == []


def test_items_overlap_and_inner_settings_inherit():
    with execution(n_jobs=3), execution(progress=False):
        order = parallel_map(
            lambda meeting, _: meeting.wait(10), threading.Barrier(3), "abc", "items"
        )
    assert sorted(order) == [0, 1, 2]


def test_a_nested_spread_stays_on_its_thread():
    def outer(shared, item):
        with execution(n_jobs=4):
            return set(parallel_map(thread_of, None, range(50), "inner")) == {threading.get_ident()}

    with execution(n_jobs=2):
        assert parallel_map(outer, None, range(4), "outer") == [True] * 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_blas_has_one_thread_meanwhile(n_jobs):
    def blas_threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2), execution(n_jobs):
        before = blas_threads()
        assert parallel_map(blas_threads, None, range(2), "items") == [{1}, {1}]
        assert blas_threads() == before


def test_accelerate_has_one_thread_in_each_of_ours(monkeypatch):
    setting = threading.local()
    accelerate = SimpleNamespace(
        BLASGetThreading=lambda: getattr(setting, "value", 0),
        BLASSetThreading=lambda value: setattr(setting, "value", value),
    )
    monkeypatch.setattr(process, "_accelerate", lambda: accelerate)
    with execution(n_jobs=2):
        seen = parallel_map(lambda *_: accelerate.BLASGetThreading(), None, range(4), "items")
    assert (seen, accelerate.BLASGetThreading()) == ([1] * 4, 0)


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_arrives_unchanged_and_stops_the_rest(failing):
    error, outcomes, meeting = QdslError("bad fold", hint="mend it"), [], threading.Barrier(2)

    def work(shared, item):
        meeting.wait(10)
        if item == failing:
            raise error
        run_until_stopped(outcomes)

    with execution(n_jobs=2), pytest.raises(QdslError) as caught:
        parallel_map(work, None, range(9), "folds")
    assert caught.value is error
    assert outcomes == ["stopped"]


def test_ctrl_c_stops_every_thread():
    outcomes = []
    interrupt = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
    meeting = threading.Barrier(3, action=interrupt.start)

    def work(shared, item):
        meeting.wait(10)
        run_until_stopped(outcomes)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with execution(n_jobs=3), pytest.raises(KeyboardInterrupt):
            parallel_map(work, None, range(9), "draws")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert outcomes == ["stopped"] * 3
    checkpoint()


@pytest.mark.parametrize("n_jobs", [0, -2, 1.5, "2", True])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(QdslError, match="-1 for all cores"), execution(n_jobs):
        pass


def test_nothing_heavy_is_imported_until_needed():
    code = """
import sys
from qdsl.runtime.parallel import execution, parallel_map
parallel_map(pow, 2, [1], "one item")
with execution(n_jobs=1):
    parallel_map(pow, 2, [1, 2], "one job")
with execution(n_jobs=2, progress=False):
    parallel_map(pow, 2, [1, 2], "threads")
assert not {"dask", "distributed", "joblib", "rich"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_missing_dask_names_its_install_command(monkeypatch):
    monkeypatch.delitem(sys.modules, "qdsl.runtime.cluster", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(QdslError, match="pip install"), execution(scheduler="not used"):
        pass
