"""Read by mypy, never run. Each marked slip must be an error, since an unused mark is one too."""

import numpy as np

import qdsl


def usage() -> None:
    fit = qdsl.fit("y ~ x", "data.csv", tau=np.array([0.25, 0.5]), penalty="lasso", lambda_=0.1)
    fit.tidy(se="boot", draws=100, level=0.9)
    fit.plot("coef")
    qdsl.QuantileModel("y ~ .", tau={"from": 0.3, "to": 0.7})

    qdsl.fit("y ~ x", "data.csv", penalti="lasso")  # type: ignore[call-arg]
    fit.tidy(se="bot")  # type: ignore[arg-type]
    fit.plot("cof")  # type: ignore[arg-type]
    qdsl.fti("y ~ x", "data.csv")  # type: ignore[attr-defined]
