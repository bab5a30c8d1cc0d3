"""What goes together: combinations that have no method, and options that would have no effect.

Each is refused before any data is touched, naming the nearest model that works. A penalty or a
tuning rule adds what concerns its own arguments.
"""

from __future__ import annotations

from qdsl.compiler.features import features_of
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.penalties import Penalty, Share
from qdsl.methods.penalties import method_of
from qdsl.methods.tuning import rule_of

_STEP = "use a step such as `grid=0.01`"

# A model with one of the first features and one of the second is refused, at the place of the
# first. In the message and the hint, {0} and {1} are those features as the formula has them.
# fmt: off
CLASHES = (
    ("lambda tune start penalty_weights multiplier own_lambda", "unpenalised",
     "{0} needs a penalty, and this model has none",
     "add one, such as `penalty=lasso`, or remove the option"),
    ("refit", "unselected", "{0} needs a penalty, and this model has none",
     "add one, such as `penalty=lasso`, or remove the option"),
    ("own_penalty", "unpenalised", "a block has a penalty, but the model has `penalty=none`",
     "remove one of the two"),
    ("group by_set", "unselected", "{0} makes one candidate of its terms, but nothing is selected",
     "write `global(group(...))`, or remove it"),
    ("stray_group", "global local", "{0} stands outside {1}, where no term is a candidate",
     "move it inside, or remove it"),
    ("stray_curve", "stray_group", "a curve is a candidate only inside `global()`",
     "write `global(group(...))`"),
    ("by_set in_set", "no_sets", "{0} needs the option `sets`", 'add `sets="pathways.gmt"`'),
    ("sets", "no_use_of_sets", "`sets` has no effect without `by_set()` or `in_set()`",
     "write `global(by_set(...))`, or remove it"),
    ("global", "unselected", "{0} marks candidates for a penalty, but `penalty=none`",
     "remove one of the two"),
    ("local", "unranked", "{0} marks candidates for a penalty, but `penalty=none`",
     "remove one of the two"),
    ("start", "uncensored", "{0} is for a censored response without `cause`", "remove it"),
    ("tune", "fixed", "one fixed value leaves nothing to tune",
     "remove `tune`, or give several candidates with `c(...)`"),
    ("lambda", "all_own_lambdas", "every block has its own `lambda`, so none is left to share",
     "remove one of them, or use `multiplier`"),
    ("tuned_multiplier", "pivotal", "`tune=pivotal` has no score by which to choose a multiplier",
     "give one value, or use `tune=cv`"),
    ("fusion count", "other_penalty", "{0} cannot stand beside another penalty",
     "use it for all blocks, or use `penalty=alasso` here"),
    ("own_lambda", "count", "`l0` has a size, not a lambda", "use `l0(size=5)`"),
    ("own_lambda", "budget", "`budget` and `lambda` set the same thing", "remove one of the two"),
    ("uneven_lambdas", "fusion", "{1} has one lambda for all blocks",
     "use `multiplier` in place of the block's `lambda`"),
    ("multiplier penalty_weights", "count", "`l0` has no lambda for {0} to multiply",
     "remove it, or use `penalty=mcp`; `keep()` leaves terms unpenalised"),
    ("group by_set candidate_curve", "fusion", "{1} fuses single slopes, and cannot select {0}",
     "use `penalty=alasso`, which selects it for all levels at once"),
    ("penalised_noncrossing", "norms", "a penalty on {1} cannot keep the quantiles from crossing",
     "add `refit=true`, or use `select=forward`"),
    ("penalised_exact", "norms", "a penalty on {1} has no exact process over tau",
     f"{_STEP}, or add `refit=true`"),
    ("penalised_solver", "norms", "a penalty on {1} has a solver of its own",
     "remove `solver`; `to_cvxpy` gives the program"),
    ("penalised_exact", "curvature fusion count", "{1} has no exact process over tau",
     f"{_STEP}, or add `refit=true`"),
    ("penalised_solver", "curvature", "{1} has a solver of its own", "remove `solver`"),
    ("penalised_solver", "count", "`l0` is fitted by hard thresholding",
     "remove `solver`, or add `refit=true`"),
    ("penalised_noncrossing", "count", "`l0` cannot keep its quantiles from crossing",
     "add `refit=true`"),
    ("fusion", "one_level", "{0} works across levels, and there is only one",
     "give several, as in `tau=seq(0.1, 0.9, by=0.1)`, or use `penalty=alasso`"),
    ("local", "fusion", "{1} ties the levels that `local()` keeps apart",
     "use `global()`, or `penalty=alasso`"),
    ("exact", "censored", "a censored fit is defined on a grid, so it has no exact process", _STEP),
    ("grid", "no_interval", "`grid` divides an interval, and there is none",
     "write `tau in [0.1, 0.9]`"),
    ("exact", "local const noncrossing",
     "`local()`, `const()` and `noncrossing` need a fixed set of levels", _STEP),
    ("exact", "outside_solver", "only the simplex kernel traces the exact process",
     "remove `solver`"),
    ("const noncrossing", "local", "{0} ties the levels that `local()` keeps apart",
     "use `global()`"),
    ("candidate_curve", "unranked", "a candidate curve needs a penalty or a search",
     "add `select=forward`, or move it outside: `global(...) + s(...)`"),
    ("candidate_shape", "penalised", "a penalty cannot select a curve that has a shape",
     "use `select=forward` with no penalty, or move it outside: `global(...) + s(...)`"),
    ("candidate_curve_by", "global", "a curve with `by=` cannot be a candidate",
     "write it outside `global()`, or make `s(x)` the candidate"),
    ("pattern", "unpenalised", "{0} keeps the zeros of a penalty, and this model has none",
     "remove `refit`"),
    ("exact", "pattern", "{1} needs a fixed set of levels", f"{_STEP}, or use `refit=true`"),
    ("pattern", "constrained_curve", "{0} has no method beside a curve with {1}",
     "give the curve a fixed `df` and no `shape`, or use `refit=true`"),
    ("exact", "constrained_curve", "{1} has no exact process over tau", _STEP),
    ("solver", "constrained_curve", "{1} has its own interior-point solver", "remove `solver`"),
)
# fmt: on


def refuse_unworkable(model: Model, shares: tuple[Share, ...], penalty: Penalty) -> None:
    """`penalty` is the `shares` of the blocks together."""
    if shares:
        method = method_of(penalty)
        by_rule = rule_of(tune).refusals(model, method) if (tune := model.options.tune) else ()
        for refusal in (*by_rule, *method.refusals(model)):
            raise QdslError(*refusal)
    features = features_of(model, shares, penalty)
    for firsts, seconds, message, hint in CLASHES:
        for first in filter(None, map(features.get, firsts.split())):
            for second in filter(None, map(features.get, seconds.split())):
                names = f"`{first.text}`", f"`{second.text}`"
                raise QdslError(message.format(*names), first.span, hint.format(*names))
