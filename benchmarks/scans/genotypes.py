"""Made-up genotypes and subjects."""

from pathlib import Path

import numpy as np
import pandas as pd

NINE_LEVELS = "tau=seq(0.1, 0.9, by=0.1)"
_DISTINCT = 2000  # variants; a larger file repeats them, which costs a reader the same


def calls(
    random: np.random.Generator, n: int, frequencies: np.ndarray, missing: float = 0.0
) -> np.ndarray:
    """(n, variants), with NaN for missing calls."""
    draws = random.random((len(frequencies), n), np.float32)
    q = frequencies[:, None]
    counts = (draws < q**2).astype(np.float32) + (draws < 1 - (1 - q) ** 2)
    counts[random.random(counts.shape, np.float32) < missing] = np.nan
    return counts.T


def subjects(random: np.random.Generator, n: int) -> pd.DataFrame:
    table = pd.DataFrame(random.normal(size=(n, 10))).add_prefix("c")
    return table.assign(sample=[f"s{i}" for i in range(n)], y=table.c0 + random.standard_t(3, n))


def write_plink(path: Path, random: np.random.Generator, n: int, variants: int) -> None:
    """Allele frequencies from 1% to 50%, and 1% of the calls missing."""
    from bed_reader import to_bed

    some = calls(random, n, random.uniform(0.01, 0.5, _DISTINCT), 0.01)
    to_bed(path, some, properties={"iid": [f"s{i}" for i in range(n)]}, num_threads=1)
    body = path.read_bytes()[3:]
    with path.open("ab") as file:
        for _ in range(variants // _DISTINCT - 1):
            file.write(body)
    count = max(variants // _DISTINCT, 1) * _DISTINCT
    path.with_suffix(".bim").write_text("".join(f"1\trs{j}\t0\t{j}\tA\tC\n" for j in range(count)))
