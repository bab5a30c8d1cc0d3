"""The tables of docs/curves.md: python -m benchmarks.curves [STUDY ...] [--seed N]"""

import argparse
import warnings

import qdsl
from benchmarks.curves import studies

STUDIES = {
    "real": studies.real_data,
    "error": studies.error,
    "bands": studies.bands,
    "selection": studies.selection,
    "speed": studies.speed,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--seed", type=int, default=0, help="of the first simulated set")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    for name in arguments.studies or STUDIES:
        print(f"\n{STUDIES[name].__doc__}\n")
        for number, row in enumerate(STUDIES[name](arguments.seed)):
            print("| " + " | ".join(row) + " |", flush=True)
            if number == 0:
                print("|" + " --- |" * len(row))


if __name__ == "__main__":
    main()
