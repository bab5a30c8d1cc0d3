"""Configs: models listed in TOML, YAML or JSON, fitted side by side and reported in order."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path

from qdsl.errors import QdslError
from qdsl.files.provenance import Source
from qdsl.frontends.configs.documents import read_document
from qdsl.frontends.configs.jobs import Choices, Planner
from qdsl.frontends.configs.running import Run
from qdsl.frontends.configs.saved import with_saved
from qdsl.frontends.configs.validation import validated
from qdsl.results.study import Study

__all__ = ["Choices", "prepare"]


def prepare(text: str, file: Path, choices: Choices, is_file: bool = True) -> Callable[[], Study]:
    """Check a whole config, and return the function that runs it."""
    document = read_document(text, file)
    planner = Planner(validated(document), document, file, choices)
    source = (
        Source.of_file(file)
        if is_file
        else Source("a dict", hashlib.sha256(text.encode()).hexdigest())
    )
    if not (planner.config.models or planner.config.saved):
        hint = "list the models to fit under `models`, or fits to score under `saved`"
        raise QdslError("the config has no `models`", document.span(), hint)
    models = Run(planner, source).run if planner.config.models else None
    if models and not planner.config.saved:
        return models
    return with_saved(planner, file, source, models)
