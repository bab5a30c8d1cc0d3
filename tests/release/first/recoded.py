"""A fit whose columns the first release coded in ways that have since been corrected.

Run with that release on the path, this writes recoded.qfit and prints the numbers to expect.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import qdsl

FILE = Path(__file__).with_suffix(".qfit")


def rows():
    random, n = np.random.default_rng(0), 80
    return pd.DataFrame(
        {
            "y": random.normal(size=n),
            "x": random.normal(size=n),
            "g": random.choice(["a", "b"], n),
            "accent": random.choice(["\u00e9", "e\u0301", "o"], n),
            "dose": random.choice([0.1, 0.2], n).astype("float32"),
        }
    )


def numbers(fit):
    return [fit.predict(rows()).abs().to_numpy().sum(), fit.tidy(se="ker").std_error.sum()]


if __name__ == "__main__":
    formula = 'y ~ x + I(g == "absent" | x > 0) + accent + I(dose == 0.1) | tau=0.37'
    fitted = qdsl.fit(formula, rows())
    fitted.save(FILE, include_data=True)
    print(*map(float, numbers(fitted)), sep=", ")
