"""What to write in place of R's functions."""

from __future__ import annotations

from collections.abc import Collection

from qdsl.errors import QdslError
from qdsl.syntax.tree import Name
from qdsl.syntax.values import suggestion

_ADVICE = {
    "library require install.packages": "scripts need no packages: delete this line",
    "rq lm": "write `fit(y ~ x, data = d, tau = 0.5)`",
    "crq": "write `fit(Surv(time, event) ~ x, data = d, tau = 0.5)`",
    "rqss": "write `fit(y ~ s(x), data = d)`",
    "rq.pen rq.pen.cv conquer.cv.reg": "write `fit(y ~ ., data = d, penalty = lasso)`",
    "set.seed": "each model has its own seed, 0 unless given: `fit(..., seed = 1)`",
    "setwd getwd file.path here": 'paths are relative to the script: write "folder/file.csv"',
    "attach detach with data": 'read a table with `d <- read.csv("d.csv")` and pass `data = d`',
    "anova": "use `test_constant(m)` for equal slopes, or `compare(m, m2)` for held-out loss",
    "confint boot.rq vcov": 'use `tidy(m)`, or `tidy(m, se = "boot")`',
    "fitted residuals resid": "use `predict(m)`",
    "png pdf svg jpeg dev.off ggsave ggplot par": 'write `plot(m, file = "m.png")`',
    "coefficients": "write `coef(m)`",
    "saveRDS": 'write `save(m, "m.qfit")`',
    "readRDS read_excel read.xlsx read_dta read_sav read_parquet fread": "use `read_table(file)`",
    "write.table write_csv write.csv2": 'write `write.csv(table, "file.csv")`',
    "filter select": "use `subset(d, age >= 60, select = c(y, age))`",
    "transform mutate within factor as.factor log scale": (
        "compute in the formula: `log(x)`, `I(x / 10)`, `factor(g)`"
    ),
    "cat message paste paste0 sprintf": 'write `print("text")`',
    "str View names colnames dim nrow": "use `head(d)`, or `print(d)`",
    "rm gc options": "scripts have no need of it: delete this line",
    "source system system2 shell eval parse": "scripts run no other code",
}
_BY_NAME = {name: hint for names, hint in _ADVICE.items() for name in names.split()}


def unknown_function(function: Name, known: Collection[str]) -> QdslError:
    name = function.text
    hint = _BY_NAME.get(name) or suggestion(name, sorted(known))
    return QdslError(f"scripts have no function `{name}`", function.span, hint)
