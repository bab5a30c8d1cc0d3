"""Time qdsl beside its peers, and print a Markdown table."""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed import report
from benchmarks.speed.cases import Case, Run, all_cases
from benchmarks.speed.measure import Bench, NoResult, Result
from qdsl.arrays import Floats

_OURS = ("qdsl", "command")
_LIMIT = 120.0  # seconds for one timed call
_REPEAT_FOR = 2.0  # seconds within which a quick job is repeated, for its best time
_WRONG = 1e-4  # excess at which a setting of an exact solver counts as having failed


def best_setting(bench: Bench, run: Run, exact: Floats | None) -> tuple[Result | str, list[str]]:
    """The fastest setting, or why there is none. One that falls behind the best is stopped."""
    best, failures = None, {}
    for setting in run.settings:
        try:
            result = bench.measure(
                run.adapter, setting, 1.1 * best.seconds + 0.5 if best else _LIMIT
            )
        except NoResult as reason:
            if str(reason) == "missing":
                return "missing", []
            if not (best and str(reason).startswith("stopped")):
                failures[setting] = str(reason)
            continue
        excess = report.excess(result, exact) or 0.0
        if excess > _WRONG and run.adapter == "quantreg":
            failures[setting] = f"missed the optimum by {excess:.1e} in {result.seconds:.3g} s"
        elif best is None or result.seconds < best.seconds:
            best = result
    remarks = [f"{setting} {reason}".strip() for setting, reason in failures.items()]
    return best or "; ".join(remarks), remarks


def run_case(
    case: Case, only_qdsl: bool, repeat_for: float
) -> list[tuple[Run, Result | str, list[str]]]:
    workload, outcomes, exact = case.workload(), [], None
    for run in case.runs:
        if only_qdsl and (run.adapter not in _OURS or "highs" in run.settings):
            continue
        with tempfile.TemporaryDirectory() as folder:
            own = run.workload() if run.workload else workload
            bench = Bench(own, Path(folder), case.judged, repeat_for)
            result, remarks = best_setting(bench, run, exact)
        if not outcomes and isinstance(result, Result):
            exact = result.objectives
        outcomes.append((run, result, remarks))
    return outcomes


def main() -> int:
    names = list(all_cases(quick=True))
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="case", help=f"any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the harness")
    parser.add_argument("--only-qdsl", action="store_true", help="leave out the peers and HiGHS")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no case named {', '.join(sorted(unknown))}; choose from {', '.join(names)}")

    cases, versions, failed = all_cases(arguments.quick), set(), False
    start = time.monotonic()
    print(report.header())
    for name in arguments.cases or names:
        outcomes = run_case(cases[name], arguments.only_qdsl, 0 if arguments.quick else _REPEAT_FOR)
        print(*report.rows(cases[name], outcomes), sep="\n", flush=True)
        versions |= {result.version for _, result, _ in outcomes if isinstance(result, Result)}
        failed |= any(run.adapter in _OURS and isinstance(got, str) for run, got, _ in outcomes)
    print(f"\n{report.hardware(versions)}\n\n{report.LEGEND}")
    if arguments.quick:
        print("\nThese are the sizes of `--quick`, to which the targets do not apply.")
    print(f"\nThe run took {time.monotonic() - start:.0f} s.", file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
