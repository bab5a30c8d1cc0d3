"""What penalised, shaped and candidate curves cannot be combined with."""

from __future__ import annotations

from collections.abc import Iterator

from qdsl.ir.model import Model
from qdsl.ir.penalties import NoPenalty, Penalty
from qdsl.ir.terms import Spline, blocks, splines
from qdsl.methods.penalties.method import Refusal


def first_constrained(model: Model) -> tuple[Spline, str] | None:
    """The first curve that needs the interior-point solver, and the argument that makes it so."""
    for spline in splines(model.terms):
        if spline.df == "auto" or spline.shape:
            return spline, "`df=auto`" if spline.df == "auto" else "`shape=`"
    return None


def of_curves(model: Model, penalty: Penalty) -> Iterator[Refusal]:
    options = model.options
    selecting = [block for block in blocks(model.terms) if block.kind == "global"]
    for spline in (spline for block in selecting for spline in splines(block)):
        if not options.select or not isinstance(penalty, NoPenalty):
            yield (
                "splines are unpenalised: only `select=forward`, with no `penalty`, selects them",
                spline.span,
                "write `| select=forward`, or move it outside: `global(...) + s(...)`",
            )
        if spline.by:
            hint = "write it outside `global()`, or make `s(x)` the candidate"
            yield "a curve with `by=` cannot be a candidate", spline.span, hint
    if found := first_constrained(model):
        _, name = found
        if options.grid == "exact":
            hint = "use a step such as `grid=0.01`"
            yield f"{name} has no exact process over tau", options.span_of("grid"), hint
        if options.solver not in (None, "auto"):
            message = f"{name} has its own interior-point solver"
            yield message, options.span_of("solver"), "remove `solver`"
