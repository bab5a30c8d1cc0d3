"""Run a script or a config."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from qdsl.errors import QdslError
from qdsl.files import read_text
from qdsl.runtime.parallel import execution
from qdsl.runtime.spelling import speaking

if TYPE_CHECKING:
    from qdsl.results.fit import Fit

_CONFIGS = (".toml", ".yaml", ".yml", ".json")


def run(
    path: str | os.PathLike[str],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
) -> dict[str, Fit]:
    """Run a `.qdsl` or `.R` script, or a `.toml`, `.yaml` or `.json` config; return its fits.

    The whole file is checked first. If a model then fails, the others still run, and the
    `QdslError` raised at the end holds the finished ones as `.fits`.

    >>> data.to_csv("data.csv", index=False)
    >>> with open("median.qdsl", "w") as script:
    ...     print('m <- fit(y ~ x1, data = read.csv("data.csv"))', file=script)
    >>> qdsl.run("median.qdsl")["m"].n_obs
    200
    """
    text = read_text(path)
    file = Path(os.path.expanduser(path))
    is_script = file.suffix.lower() in (".qdsl", ".r")
    if is_script:
        from qdsl.frontends.scripts import prepare
    elif file.suffix.lower() in _CONFIGS:
        from qdsl.frontends.configs import prepare
    else:
        raise QdslError(
            f"{path} is neither a script nor a config",
            hint="a script's name ends in .qdsl or .R, and a config's in .toml, .yaml or .json",
        )
    with speaking("script" if is_script else "config"):
        work = prepare(text, file)
        with execution(n_jobs, progress, scheduler):
            return work()
