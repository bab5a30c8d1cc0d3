"""quantreg's `rqss`, through Rscript."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def rqss(sets: list[pd.DataFrame], taus: tuple[float, ...]) -> list[tuple[np.ndarray, float]]:
    """For each set, the fitted quantiles (n, K) and the seconds that the search took."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in.csv"), Path(folder, "out.csv")
        pd.concat(data.assign(set=k) for k, data in enumerate(sets)).to_csv(given, index=False)
        script = Path(__file__).with_name("rqss.R")
        subprocess.run(["Rscript", script, given, found, *map(str, taus)], check=True)
        results = pd.read_csv(found).groupby("set")
    return [(part.iloc[:, 2:].to_numpy(), part["seconds"].iloc[0]) for _, part in results]
