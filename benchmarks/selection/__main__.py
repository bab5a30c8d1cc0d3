"""python -m benchmarks.selection [study ...]"""

from __future__ import annotations

import warnings
from argparse import ArgumentParser
from pathlib import Path

from benchmarks.papers.__main__ import EYE
from benchmarks.papers.runner import Runner
from benchmarks.selection.headline import exact, gene, shrinkage, shuffled, survival
from benchmarks.selection.real import real
from benchmarks.selection.simulated import noise, power
from benchmarks.selection.timing import timing
from qdsl import QdslWarning

STUDIES = {
    study.__name__: study
    for study in (noise, power, real, timing, survival, shrinkage, gene, shuffled, exact)
}


def main(arguments: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m benchmarks.selection")
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, help="seeds or splits, in place of the usual")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder that keeps each seed's results")
    parser.add_argument("--eye", type=Path, default=EYE, help="the eye data as CSV")
    flags = parser.parse_args(arguments)
    if unknown := set(flags.studies) - set(STUDIES):
        parser.error(f"no study named {unknown.pop()}")
    runner = Runner(flags.replications, flags.jobs, flags.eye, flags.keep)
    warnings.simplefilter("ignore", QdslWarning)
    for name in flags.studies or STUDIES:
        print(STUDIES[name](runner), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
