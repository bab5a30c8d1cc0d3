"""Run a script or a config."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdsl.errors import QdslError
from qdsl.files import read_text
from qdsl.frontends.terminal import show
from qdsl.ir.model import Model
from qdsl.runtime.parallel import execution
from qdsl.runtime.spelling import speaking

if TYPE_CHECKING:
    from qdsl.results.study import Study

_CONFIGS = (".toml", ".yaml", ".yml", ".json")


def run(
    path: str | os.PathLike[str] | Mapping[str, Any],
    *,
    data: object = None,
    output: str | os.PathLike[str] | None = None,
    only: str | Sequence[str] | None = None,
    check: bool = False,
    resume: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run a `.qdsl` or `.R` script, or a `.toml`, `.yaml` or `.json` config, or a config as a dict.

    The whole file is checked first. If a model then fails, the others still run, and the
    `QdslError` raised at the end holds the finished ones as `.fits`. `check` stops after the
    check. For a config, `data` and `output` replace those at its top, `only` names the models to
    run, and `resume` skips those whose data, settings and version of qdsl are unchanged.

    >>> data.to_csv("data.csv", index=False)
    >>> with open("median.qdsl", "w") as script:
    ...     print('m <- fit(y ~ x1, data = read.csv("data.csv"))', file=script)
    >>> qdsl.run("median.qdsl")["m"].n_obs
    200
    """
    from qdsl.results.study import Study

    if isinstance(path, Mapping):
        keys, file = dict(path), Path("config.json")  # its paths are relative to the working folder
        if not isinstance(keys.get("data"), str | os.PathLike | None):
            table = keys.pop("data")
            data = table if data is None else data
        text = _as_json(keys)
    else:
        text, file = read_text(path), Path(os.path.expanduser(path))
    if file.suffix.lower() in (".qdsl", ".r"):
        from qdsl.frontends.scripts import prepare as prepare_script

        choices = {"data": data, "output": output, "only": only, "resume": resume or None}
        for name in (name for name, value in choices.items() if value is not None):
            raise QdslError(
                f"`{name}` is for a config, and {path} is a script", hint="leave it out"
            )
        with speaking("script"):
            steps = prepare_script(text, file)
            if check:
                show("the script passed the check, and nothing was run")
                return Study()
            with execution(n_jobs, progress, scheduler):
                return Study(steps())
    if file.suffix.lower() not in _CONFIGS:
        raise QdslError(
            f"{path} is neither a script nor a config",
            hint="a script's name ends in .qdsl or .R, and a config's in .toml, .yaml or .json",
        )
    from qdsl.frontends.configs import Choices, prepare

    if not isinstance(output, str | os.PathLike | None):
        raise QdslError(f"`output` must be the path of a folder, not {type(output).__name__}")
    names = [str(name) for name in only] if isinstance(only, list | tuple | set) else [str(only)]
    names = [] if only is None else names
    with speaking("config"):
        work = prepare(
            text, file, Choices(data, output, names, check, resume), not isinstance(path, Mapping)
        )
        with execution(n_jobs, progress, None if check else scheduler):
            return work()


def _as_json(config: dict[str, Any]) -> str:
    """So that a dict meets the checks of a file, and an error can show the line."""

    def plain(value: Any) -> object:
        if isinstance(value, os.PathLike | Model):
            return str(value)
        if isinstance(value, Mapping | range):
            return dict(value) if isinstance(value, Mapping) else list(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise TypeError(f"it holds a {type(value).__name__}")

    try:
        return json.dumps(config, indent=1, default=plain, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError) as error:
        hint = "a config has text, numbers, lists and dicts, and a table only as its `data`"
        raise QdslError(f"this dict is not a config: {error}", hint=hint) from None
