"""Quantile regression from a formula. The names in `__all__` are the whole public interface.

The examples in the help of each function use this table and this fit:

>>> import qdsl
>>> data = qdsl.datasets.jiang2014().data
>>> fit = qdsl.fit("y ~ x1 + x2 | tau=c(0.25, 0.5, 0.75)", data)
"""

import typing as _typing
from importlib import import_module as _import_module

from qdsl.errors import QdslError, QdslWarning
from qdsl.version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from qdsl import datasets
    from qdsl.files import read_table
    from qdsl.frontends.api import explain, fit, to_cvxpy, update
    from qdsl.frontends.estimator import QuantileModel
    from qdsl.frontends.genomics import join, scan
    from qdsl.frontends.runner import run
    from qdsl.frontends.splits import compare, stability
    from qdsl.frontends.studies import study
    from qdsl.frontends.validating import validate
    from qdsl.results.fit import Fit, load
    from qdsl.results.several import anova, table
    from qdsl.results.study import Study
    from qdsl.syntax import parse

__all__ = [
    "Fit",
    "QdslError",
    "QdslWarning",
    "QuantileModel",
    "Study",
    "anova",
    "compare",
    "datasets",
    "explain",
    "fit",
    "join",
    "load",
    "parse",
    "read_table",
    "run",
    "scan",
    "stability",
    "study",
    "table",
    "to_cvxpy",
    "update",
    "validate",
]

# Loaded on first use, so that `qdsl --help` and `qdsl.parse` import no solver.
_HOMES = {
    "Fit": "results.fit",
    "QuantileModel": "frontends.estimator",
    "Study": "results.study",
    "anova": "results.several",
    "compare": "frontends.splits",
    "explain": "frontends.api",
    "fit": "frontends.api",
    "join": "frontends.genomics",
    "load": "results.fit",
    "parse": "syntax",
    "read_table": "files",
    "run": "frontends.runner",
    "scan": "frontends.genomics",
    "stability": "frontends.splits",
    "study": "frontends.studies",
    "table": "results.several",
    "to_cvxpy": "frontends.api",
    "validate": "frontends.validating",
    "update": "frontends.api",
}


def _loaded(name: str) -> object:
    if name == "datasets":
        return _import_module("qdsl.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'qdsl' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"qdsl.{_HOMES[name]}"), name)
    return value


if not _typing.TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _loaded


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
