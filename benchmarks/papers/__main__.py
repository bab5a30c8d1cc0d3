"""Rerun the papers' studies and print Markdown tables of our figures beside theirs."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.papers import checks, jiang, qu, sherwood, zheng2015, zheng2018, zheng2018_gaps
from benchmarks.papers.runner import Runner

STUDIES = {
    "zheng2015": zheng2015.study,
    "zheng2018": zheng2018.study,
    "deviance": zheng2018_gaps.deviance,
    "setup3": zheng2018_gaps.setup3,
    "sherwood": sherwood.study,
    "jiang": jiang.simulation,
    "growth": jiang.growth,
    "qu": qu.study,
    "checks": checks.simulated,
    "real": checks.real,
}
EYE = Path(__file__).resolve().parents[3] / "shared" / "data" / "eyedata.csv"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=", ".join(STUDIES))
    parser.add_argument("--replications", type=int, help="instead of each study's own number")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--eye", type=Path, default=EYE, help="the eye data as CSV")
    parser.add_argument(
        "--keep", type=Path, help="a folder for every replication's figures; those in it are reused"
    )
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"no study named {unknown[0]}; choose from {', '.join(STUDIES)}")
    if arguments.replications is not None and arguments.replications < 2:
        parser.error("a Monte Carlo error needs --replications of 2 or more")
    if arguments.jobs < 1:
        parser.error("--jobs must be 1 or more")
    runner = Runner(arguments.replications, arguments.jobs, arguments.eye, arguments.keep)
    for name in arguments.studies or STUDIES:
        for block in STUDIES[name](runner):
            print(block, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
