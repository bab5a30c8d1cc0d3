"""The format that the data came in changes nothing."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import qdsl

ARMS = {1: "control", 2: "dose é", 3: "high"}
FORMULAS = [
    "y ~ x + arm * k | tau=c(0.3, 0.7)",
    'Surv(t, died) ~ log(t + k) + I(arm == "high") + factor(k) | tau=0.3',
]


def coded(write):
    def save(frame, file):
        codes = frame.assign(arm=frame["arm"].map({word: code for code, word in ARMS.items()}))
        write(codes, str(file), variable_value_labels={"arm": ARMS, "died": {0: "0", 1: "dead"}})

    return save


WRITERS = {
    "csv": lambda frame, file: frame.to_csv(file, index=False, na_rep="."),
    "de.csv": lambda frame, file: frame.to_csv(file, sep=";", decimal=",", encoding="utf-16"),
    "tsv.gz": lambda frame, file: frame.to_csv(file, sep="\t", index=False, quoting=1),
    "xlsx": lambda frame, file: frame.to_excel(file, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, file: frame.to_parquet(file),
    "dta": coded(pyreadstat.write_dta),
    "sav": coded(pyreadstat.write_sav),
    "rds": lambda frame, file: rdata.write_rds(file, frame.astype({"arm": "category"})),
}


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize("seed", range(3))
def test_every_format_gives_the_same_fit(tmp_path, seed):
    rng, n = np.random.default_rng(seed), 80
    frame = pd.DataFrame(
        {
            "y": rng.standard_normal(n).round(rng.integers(3, 12)),
            "x": np.where(rng.random(n) < 0.1, np.nan, rng.integers(1, 10**6, n) / 10**seed),
            "k": rng.integers(1, 4, n),
            "arm": rng.choice(list(ARMS.values()), n),
            "t": rng.lognormal(size=n).round(6),
            "died": (rng.random(n) < 0.8).astype(int),
        }
    )
    expected = [qdsl.fit(formula, frame) for formula in FORMULAS]
    for suffix, write in WRITERS.items():
        write(frame, file := tmp_path / f"data.{suffix}")
        for formula, fit in zip(FORMULAS, expected, strict=True):
            pd.testing.assert_frame_equal(qdsl.fit(formula, file).coef(), fit.coef(), obj=suffix)
            np.testing.assert_array_equal(fit.predict(file), fit.predict(frame), suffix)
