"""Pictures of a fit. Each kind is a function whose keyword-only parameters are its options."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import Any

from matplotlib.figure import Figure

from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.presentation.plots.canvas import Sheet
from qdsl.presentation.plots.choices import names_large_factor
from qdsl.presentation.plots.coefficients import coef, heatmap
from qdsl.presentation.plots.curves import smooth
from qdsl.presentation.plots.distribution import qq, survival
from qdsl.presentation.plots.fitted import fitted
from qdsl.presentation.plots.tuning import path
from qdsl.presentation.summary.inferred import ARGUMENTS, Intervals, inference_for, requests_in

KINDS: dict[str, Callable[..., Figure]] = {
    "coef": coef,
    "heatmap": heatmap,
    "path": path,
    "smooth": smooth,
    "fit": fitted,
    "survival": survival,
    "qq": qq,
}
WITH_BANDS = ("coef", "smooth", "fit")  # these also take a function that gives the inference


def draw(record: Record, training: Training | None, kind: str, **options: Any) -> Figure:
    if not isinstance(kind, str) or kind not in KINDS:
        hint = did_you_mean(str(kind), KINDS) or f"the kinds are {listing(list(KINDS), len(KINDS))}"
        raise QdslError(f"there is no plot `{kind}`", hint=hint)
    parameters = signature(KINDS[kind]).parameters.values()
    own = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    known = [*own, "se", *ARGUMENTS] if kind in WITH_BANDS else own
    known = [*known, "ax", "caption"]
    for name in options:
        if name not in known:
            hint = did_you_mean(name, known) or f"its options are {listing(known, len(known))}"
            raise QdslError(f"the `{kind}` plot has no option `{name}`", hint=hint)
    sheet = Sheet(options.pop("ax", None), options.pop("caption", None))
    if kind not in WITH_BANDS:
        return KINDS[kind](sheet, record, training, **options)
    se, chosen = options.pop("se", None), {name: options.pop(name, None) for name in own}
    large = chosen.get("terms") is not None and names_large_factor(record, chosen["terms"])

    def infer(bands: bool | None = None) -> Intervals | str | None:
        """Bands over the data crowd the picture, so they are drawn only on request."""
        asked = bool(se) or bool(requests_in(options))
        if bands is not None and (asked if not bands else se is False):
            raise QdslError("`bands` contradicts the other options", hint="leave it out")
        if kind == "fit" and not (asked or bands):
            return None
        return inference_for(record, training, bands if se is None else se, options, large)

    return KINDS[kind](sheet, record, training, infer, **chosen)
