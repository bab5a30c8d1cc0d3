"""What to write in place of the R that scripts lack."""

from __future__ import annotations

from collections.abc import Collection

from qdsl.errors import QdslError
from qdsl.syntax.misspelling import is_misspelling
from qdsl.syntax.options import READERS
from qdsl.syntax.rewriting import parts
from qdsl.syntax.scripts import REAL_R
from qdsl.syntax.tree import Apply, Name, Syntax

_ADVICE = {
    "install.packages": "scripts need no packages: delete this line",
    "rqss qss": "write `rq(y ~ s(x, df = auto), data = d)`",
    "rq.pen rq.pen.cv conquer.cv.reg": "write `fit(y ~ ., data = d, penalty = lasso)`",
    "rq.fit rq.wfit rq.fit.br rq.fit.fnb conquer": "write `rq(y ~ x, data = d, weights = w)`",
    "nlrq lprq": "for a curve, write `rq(y ~ s(x), data = d)`",
    "rearrange": "write `predict(m, d, rearrange = TRUE)`",
    "setwd getwd here": 'paths are relative to the script: write "folder/file.csv"',
    "confint boot.rq boot.crq": 'use `tidy(m)`, or `tidy(m, se = "boot")`',
    "ggsave ggplot": f'use `plot(x, y)` and `abline(m)`, or `plot(m, "fit")`, or {REAL_R}',
    "stargazer texreg latex modelsummary": 'write `table(m, m2, file = "table.tex")`',
    "saveRDS": 'write `save(m, "m.qfit")`',
    "read_parquet read.spss fread": "use `read_table(file)`",
    "write.table write_csv write.csv2": 'write `write.csv(table, "file.csv")`',
    "filter select": "use `subset(d, age >= 60, select = c(y, age))`",
    "mutate within": "write `d$z <- log(d$x)`, or use `transform()`",
    "sapply lapply apply vapply Map replicate": (
        f"scripts have no loops or functions: give `tau` several levels, or {REAL_R}"
    ),
    "View": "use `head(d)`, or `print(d)`",
    "Surv": "it can only be the response of a formula",
    "gc": "scripts have no need of it: delete this line",
    "source system system2 shell eval parse": "scripts run no other code",
}
_BY_NAME = {name: hint for names, hint in _ADVICE.items() for name in names.split()}


def unknown_function(function: Name, known: Collection[str]) -> QdslError:
    name = function.text
    near = (f"did you mean `{each}`?" for each in sorted(known) if is_misspelling(name, each))
    hint = _BY_NAME.get(name) or next(near, f"read its result from a file, or {REAL_R}")
    return QdslError(f"scripts have no function `{name}`", function.span, hint)


def unknown_functions(node: Syntax, known: Collection[str]) -> list[Name]:
    """Those called anywhere in `node`, but for formulas and options, which have their own."""
    inner, found = parts(node), []
    if isinstance(node, Apply):
        inner = [a.value for a in node.arguments if not (a.name and a.name.text in READERS)]
        inner = [] if node.function.text == "rm" else inner
        found = [] if node.function.text in known else [node.function]
    return found + [name for part in inner for name in unknown_functions(part, known)]
