"""The process that times one Python adapter. worker.R does the same for those in R."""

from __future__ import annotations

import json
import pickle
import re
import resource
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.speed.measure import MISSING

_MOST_REPEATS = 5


def peak_megabytes() -> float:
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the peak of the parent
        own = int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return unit * max(own, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)


def processor_seconds() -> float:
    """Of this process, and of those that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def main(name: str, setting: str, folder: Path, repeat_for: float) -> None:
    warnings.simplefilter("ignore")
    try:
        adapter = import_module(f"benchmarks.speed.adapters.{name}")
    except ModuleNotFoundError:
        sys.exit(MISSING)
    with (folder / "workload.pickle").open("rb") as stream:
        job = adapter.prepare(pickle.load(stream), setting, folder)
    times: list[float] = []
    used: list[float] = []
    (folder / "started").touch()
    while not times or (sum(times) < repeat_for and len(times) < _MOST_REPEATS):
        output = None  # the last repeat's must not count towards this one's peak
        start, before = time.perf_counter(), processor_seconds()
        output = job.run()
        times.append(time.perf_counter() - start)
        used.append(processor_seconds() - before)
        (folder / "finished").touch()
    result = {"seconds": min(times), "megabytes": peak_megabytes(), "version": adapter.VERSION}
    result |= {"note": job.note(output), "processor_seconds": min(used)}
    (folder / "result.json").write_text(json.dumps(result))
    if job.answer:
        job.answer(output).tofile(folder / "answer.bin")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]), float(sys.argv[4]))
