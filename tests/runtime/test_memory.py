import tracemalloc

import psutil
import pytest

import qdsl
from qdsl.runtime import memory

DATA = qdsl.datasets.jiang2014().data


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("5:cpu,cpuacct:/a\n4:memory:/slurm/job", "memory/slurm/job/memory.limit_in_bytes"),
        ("4:memory:/docker/not-mounted", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).write_text(f"{psutil.Process().memory_info().rss + 10**8}\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.available_bytes() == pytest.approx(1e8, rel=0.2)


def test_without_control_groups_the_free_memory_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "absent")
    assert 0 < memory.available_bytes() <= psutil.virtual_memory().total


def test_huge_counts_are_refused_before_any_memory_is_taken(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)
    fit = qdsl.fit("y ~ . | tau=c(0.2, 0.5, 0.8)", DATA)
    fit.tidy(draws=10)  # so that its imports are not counted
    calls = [
        lambda: fit.tidy(draws=10**9),
        lambda: fit.tidy(draws=10**7),
        lambda: fit.simulate(DATA, n=10**9),
        lambda: qdsl.stability("y ~ global(.)", DATA, splits=10**9),
    ]
    tracemalloc.start()
    try:
        for call in calls:
            with pytest.raises(qdsl.QdslError, match=r"more memory|cannot be 1000000000"):
                call()
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
