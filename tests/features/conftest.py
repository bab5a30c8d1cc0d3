from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Subjects, their genes in another order, and both as one wide table."""
    monkeypatch.chdir(tmp_path)
    random, ids = np.random.default_rng(3), [f"{number:03d}" for number in range(1, 62)]
    names = ["INS-IGF2", "NA", "0012", *(f"g{j}" for j in range(9))]
    genes = pd.DataFrame(random.normal(7, 1, (61, 12)).round(4), ids, names)
    table = pd.DataFrame({"sample": ids, "age": random.uniform(30, 80, 61).round(1)})
    table["y"] = (2 * genes["g3"].to_numpy() + 0.02 * table.age + random.normal(size=61)).round(4)
    wide = pd.concat([table.drop(columns="sample"), genes.reset_index(drop=True)], axis=1)
    return SimpleNamespace(table=table, genes=genes.sample(frac=1, random_state=1), wide=wide)
