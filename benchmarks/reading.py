"""Times awkward CSV files against their clean twins: `python -m benchmarks.reading`."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_READ = """
import resource, sys, time
from qdsl.files import read_table
start = time.process_time()
read_table(sys.argv[1])
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def write(path: Path, n_rows: int, n_columns: int, missing: str, last_row: bool) -> None:
    """One cell in twenty is `missing`."""
    rng = np.random.default_rng(0)
    cells = np.array([f"{value:.4f}" for value in rng.standard_normal(950)] + [missing] * 50)
    lines = [",".join(rng.choice(cells, n_columns)) + "\n" for _ in range(min(n_rows, 200))]
    with path.open("w") as file:
        file.write(",".join(f"x{i}" for i in range(n_columns)) + "\n")
        for _ in range(n_rows // len(lines)):
            file.writelines(lines)
        file.write(("," * (n_columns - 1) + "\n") * last_row)


def measure(path: Path) -> tuple[float, float]:
    """Seconds of processor time, and the peak memory in MB, of a process of its own."""
    output = subprocess.check_output([sys.executable, "-c", _READ, str(path)], text=True)
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of the files' sizes")
    scale = parser.parse_args().scale
    cases = {
        "`.` for missing": (200, int(60_000 * scale), ".", False),
        "A last row of commas": (int(1_400_000 * scale), 20, "NA", True),
    }
    print("| File | Shape | Seconds | Clean | MB | Clean |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (n_rows, n_columns, *faults) in cases.items():
            write(path, n_rows, n_columns, *faults)
            seconds, megabytes = measure(path)
            write(path, n_rows, n_columns, "NA", False)
            clean = measure(path)
            figures = f"{seconds:.1f} | {clean[0]:.1f} | {megabytes:.0f} | {clean[1]:.0f}"
            print(f"| {name} | {n_rows:,} x {n_columns:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
