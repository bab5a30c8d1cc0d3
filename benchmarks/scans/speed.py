"""A scan of a PLINK file beside reading it with bed-reader, on one thread."""

import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import qdsl
from benchmarks.scans.genotypes import NINE_LEVELS, subjects, write_plink

FORMULA = f"y ~ global(features()) + c0..c9 | {NINE_LEVELS}"
SHAPES = [(10_000, 200_000), (10_000, 20_000), (100_000, 20_000), (1_000, 200_000)]


def measure(path: Path, table: pd.DataFrame) -> tuple[float, float, float]:
    """Seconds to read, seconds to join and scan, and the peak in GB."""
    from bed_reader import open_bed

    warnings.simplefilter("ignore", qdsl.QdslWarning)
    qdsl.scan(f"y ~ global(c0) + c1 | {NINE_LEVELS}", table[:500], n_jobs=1)  # loads the solver
    start = time.process_time()
    with open_bed(path, num_threads=1) as bed:
        step = (1 << 22) // bed.iid_count
        for first in range(0, bed.sid_count, step):
            bed.read(np.s_[:, first : first + step], dtype="float32")
    middle = time.process_time()
    qdsl.scan(FORMULA, qdsl.join(table, path), n_jobs=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return middle - start, time.process_time() - middle, peak


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def report(scale: float) -> None:
    print("| Subjects | Variants | Reading | Scan | Ratio | Memory |\n" + "| --- " * 6 + "|")
    for n, variants in SHAPES:
        random, variants = np.random.default_rng(24), int(variants * scale)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "calls.bed")
            in_a_new_process(write_plink, path, random, n, variants)
            read, scan, peak = in_a_new_process(measure, path, subjects(random, n))
        cells = f"{read:.2f} s | {scan:.2f} s | {scan / read:.1f} | {peak:.2f} GB"
        print(f"| {n:,} | {variants:,} | {cells} |", flush=True)
