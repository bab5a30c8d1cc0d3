"""Advice in the words of the front end that shows it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Frontend = Literal["python", "command", "script", "config"]

_ELSEWHERE: dict[str, dict[Frontend, str]] = {
    "split=True": {"command": "`--split`", "script": "`split = TRUE`", "config": "`split = true`"},
    'se="boot"': {"command": "`--se boot`", "script": '`se = "boot"`', "config": '`se = "boot"`'},
    "include_data=True": {"script": "`include_data = TRUE`"},
    "coef()": {"command": "`--format csv`", "config": "`coefficients.csv` in `output`"},
    "debiased()": {"command": "`--debiased`", "config": "the key `debiased`"},
    "evidence()": {"command": "`--format json`", "config": "`evidence()` of the saved fit"},
    "tidy()": {
        "command": "`--format json` with `--se`",
        "config": "`inference.csv`, written with `se` and `output`,",
    },
}
_FRONTEND: ContextVar[Frontend] = ContextVar("qdsl_frontend", default="python")


def as_typed(python: str) -> str:
    """What the user writes for this piece of Python, in backticks."""
    return _ELSEWHERE[python].get(_FRONTEND.get(), f"`{python}`")


@contextmanager
def speaking(frontend: Frontend) -> Iterator[None]:
    token = _FRONTEND.set(frontend)
    try:
        yield
    finally:
        _FRONTEND.reset(token)
