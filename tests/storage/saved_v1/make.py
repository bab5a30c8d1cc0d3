"""Made the files beside it, from simulated data. They stand for what users have saved.

Never run it again to mend a failing test: a later format gets a folder of its own.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import qdsl

HERE = Path(__file__).parent

data = qdsl.datasets.zheng2018("I", n=90, p=25, seed=5).data
rng = np.random.default_rng(5)
data = data.assign(
    y=np.log(data["time"]),
    age=rng.uniform(30, 80, 90),
    arm=pd.Categorical(rng.choice(["low", "high", "none"], 90), ["none", "low", "high"]),
    site=rng.choice(list("abcdefghij"), 90),
    visits=pd.array([None, *rng.integers(0, 9, 89)], dtype="Int64"),
)
fits = {
    "plain": qdsl.fit(
        "y ~ x1 * scale(x2) + poly(x5, 2) + log(age) + I(-x3^2 / 2) + offset(x10) "
        "| tau=c(0.25, 0.75)",
        data,
    ),
    "censored": qdsl.fit(
        "Surv(time, event) ~ global(x1:x25) + s(age) + arm | tau in [0.3, 0.4], grid=0.05", data
    ),
    "rows": qdsl.fit("y ~ x1 + x2 + arm", data[["y", "x1", "x2", "arm", "site", "visits"]]),
}
new = data.head(4).drop(columns=["site", "visits"])
expected = {"new": new.to_dict("list")}
for name, fit in fits.items():
    fit.save(HERE / f"{name}.qfit", include_data=name == "rows")
    expected[name] = {
        "formula": fit.formula,
        "selected": fit.selected,
        "lambda": fit.lambda_,
        "predictions": fit.predict(new).to_numpy().tolist(),
        "score": fit.score(new),
    }
(HERE / "rows.pickle").write_bytes(pickle.dumps(fits["rows"], protocol=4))
(HERE / "expected.json").write_text(json.dumps(expected) + "\n")
