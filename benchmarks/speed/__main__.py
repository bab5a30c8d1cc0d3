"""Time qdsl beside its peers, and print the manual's table."""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.speed import report
from benchmarks.speed.case import Case, Run
from benchmarks.speed.cases import all_cases
from benchmarks.speed.measure import Bench, NoResult, Result, TooSlow
from benchmarks.speed.release import COMMIT, place_release
from benchmarks.speed.report import Outcome
from qdsl.arrays import Floats

_OURS = ("qdsl", "command")
_TURNS = 2
_WRONG = 1e-4  # excess at which a setting of an exact solver counts as having failed


def best_setting(bench: Bench, run: Run, exact: Floats | None) -> Result | NoResult:
    """The fastest setting, or why there is none. One that falls behind the best is stopped."""
    best, failure = None, NoResult()
    for setting in run.settings:
        try:
            result = bench.measure(run, setting, 1.1 * best.seconds + 0.5 if best else run.limit)
        except NoResult as reason:
            failure = failure if isinstance(failure, TooSlow) else reason
            continue
        excess = report.excess(result, exact) or 0.0
        if excess > _WRONG and run.adapter == "quantreg":
            failure = NoResult(f"missed the optimum by {excess:.1e} in {result.seconds:.3g} s")
        elif best is None or result.seconds < best.seconds:
            best = result
    return best or failure


def run_case(case: Case, release: Path, repeat_for: float) -> Iterator[Outcome]:
    with tempfile.TemporaryDirectory() as folder:
        bench, exact = Bench(case.workload(), Path(folder), case.judged, repeat_for, release), None
        for run in case.runs:
            if run.workload:
                with tempfile.TemporaryDirectory() as other:
                    own = Bench(run.workload(), Path(other), False, repeat_for, release)
                    yield run, best_setting(own, run, None)
                continue
            result = best_setting(bench, run, exact)
            if run is case.runs[0] and isinstance(result, Result):
                exact = result.objectives
            yield run, result


def beside_release(
    case: Case, release: Path, repeat_for: float
) -> Iterator[tuple[Run, Result | NoResult, Result | NoResult]]:
    """The case's first run and any first fit, each here and in the release. The two take turns."""
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(case.workload(), Path(folder), case.judged, repeat_for, release)
        for run in (case.runs[0], *(run for run in case.runs[1:] if run.adapter == "command")):
            pair = run, replace(run, released=True)
            turns = [[best_setting(bench, each, None) for each in pair] for _ in range(_TURNS)]
            ours, released = (
                min(each, key=_processor_seconds) for each in zip(*turns, strict=True)
            )
            yield run, ours, released


def _processor_seconds(result: Result | NoResult) -> float:
    return result.processor_seconds if isinstance(result, Result) else float("inf")


def _is_ours(run: Run) -> bool:
    return run.adapter in _OURS


def _chosen(case: Case, arguments: argparse.Namespace) -> Case:
    runs = [
        replace(run, settings=run.settings[: None if arguments.every_setting else 1])
        for run in case.runs
        if not arguments.only_qdsl or (_is_ours(run) and "highs" not in run.settings)
    ]
    limited = [run.within(min(run.limit, arguments.limit)) for run in runs[1:]]
    return replace(case, runs=(runs[0], *limited))


def _arguments(names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="case", help=f"any of: {', '.join(names)}")
    add("--quick", action="store_true", help="tiny sizes, to check the harness")
    add("--only-qdsl", action="store_true", help="leave out the peers and HiGHS")
    add("--every-setting", action="store_true", help="search each peer's methods for its fastest")
    add("--limit", type=float, default=float("inf"), help="stop a peer after so many seconds")
    add("--repeat", type=float, default=3.0, help="seconds within which a call is repeated")
    add("--against-release", action="store_true", help=f"compare with {COMMIT}, not with peers")
    add("--release", type=Path, help="a checkout of that release; by default it comes from git")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no case named {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    arguments.against_release |= arguments.release is not None
    return arguments


def main() -> int:
    arguments = _arguments(list(all_cases(quick=True)))
    cases, versions, failed = all_cases(arguments.quick), set(), False
    start, repeat_for = time.monotonic(), 0 if arguments.quick else arguments.repeat
    print(report.header(report.RELEASE_COLUMNS if arguments.against_release else report.COLUMNS))
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder)
        if arguments.against_release:
            place_release(release, arguments.release)
        for name in arguments.cases or cases:
            case = _chosen(cases[name], arguments)
            if arguments.against_release:
                outcomes = []
                for run, ours, released in beside_release(case, release, repeat_for):
                    title = case.title + ("" if run is case.runs[0] else f": {run.label}")
                    print(report.release_row(title, ours, released), flush=True)
                    outcomes.append((run, ours))
            else:
                outcomes = list(run_case(case, release, repeat_for))
                print(report.rows(case.title, outcomes), flush=True)
            versions |= {got.version for _, got in outcomes if isinstance(got, Result)}
            failed |= any(_is_ours(run) and isinstance(got, NoResult) for run, got in outcomes)
    print(f"\n{report.hardware(versions)}")
    print(f"\nThe run took {time.monotonic() - start:.0f} s.", file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
