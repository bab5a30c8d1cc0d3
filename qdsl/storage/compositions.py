"""The `composition` entry of a saved fit. This is a file format: add to it, never change it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qdsl.compiler.record import Record
from qdsl.design.composition import Composition
from qdsl.ir.model import Model
from qdsl.ir.sets import PenaltyWeights, Sets
from qdsl.storage.archive import Reader, Writer, items, require, typed

_ARRAYS = ("block_of", "weights", "bends", "group_weights", "groups", "members")


def dump_composition(record: Record, archive: Writer) -> dict[str, Any] | None:
    if (own := record.recipe.composition) is None:
        return None
    return {
        **{name: archive.add(getattr(own, name)) for name in _ARRAYS},
        "names": list(own.names),
        "selected": list(record.coefficients.groups),
        "sets": own.sets and {name: list(members) for name, members in own.sets.members},
        "named_weights": own.named_weights and dict(own.named_weights.weights),
    }


def with_composition(record: Record, data: Any, archive: Reader) -> Record:
    if data is None:
        return record
    layout, names = record.recipe.layout, items(data["names"], str)
    p, sets, weights = len(layout.names), data["sets"], data["named_weights"]
    groups, selected = archive.integers(data["groups"], None), items(data["selected"], int)
    members = archive.integers(data["members"], len(groups))
    require(np.array_equal(np.unique(groups), np.arange(len(names))), "groups")
    require(((members >= 0) & (members < p)).all() and np.isin(selected, groups).all(), "groups")
    composition = Composition(
        archive.integers(data["block_of"], p),
        archive.floats(data["weights"], p),
        archive.array(data["bends"], "b", p),
        len(layout.terms),
        names,
        archive.floats(data["group_weights"], len(names)),
        groups,
        members,
        sets and Sets(tuple((name, items(own, str)) for name, own in typed(sets, dict).items())),
        weights
        and PenaltyWeights(tuple((x, typed(w, float)) for x, w in typed(weights, dict).items())),
    )
    return replace(
        record,
        recipe=replace(record.recipe, composition=composition),
        coefficients=replace(record.coefficients, groups=selected),
    )


def without_files(record: Record) -> Model:
    """The model, with the sets and weights that its files held when it was fitted."""
    model, own = record.model, record.recipe.composition
    if own is None:
        return model
    sets, weights = (
        own.sets or model.options.sets,
        own.named_weights or model.options.penalty_weights,
    )
    return replace(model, options=replace(model.options, sets=sets, penalty_weights=weights))
