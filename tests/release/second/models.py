"""A formula for every kind of model that the second release added."""

import numpy as np
import pandas as pd

from tests.release.first import programs as first
from tests.release.first.models import ALL, FEW, INTERVAL, SURV, SURVIVAL, THREE, TWO
from tests.release.first.models import KINDS as FIRST_KINDS

LEFT = 'Surv(floored, seen, log=false, type="left")'
UPPER = "tau in [0.61, 0.81], grid=0.05"

# These are also saved and pickled.
KINDS = {
    **{
        kind: FIRST_KINDS[kind]
        for kind in ("plain", "factors", "weighted", "global", "fused", "censored global")
    },
    "forward": f"y ~ global(x1:x6) + arm | {THREE}, select=forward",
    "forward local": f"y ~ local(x1:x6) | {TWO}, select=forward(fdr=0.1)",
    "forward censored": f"{SURV} ~ global(x1:x6) + s(age) | {SURVIVAL}, select=forward",
    "forward curves": f"y ~ global(s(x1) + s(x2, df=auto) + x3 + x4) | {TWO}, select=forward",
    "clustered": f"y ~ x1 + x2 | {TWO}, cluster=site",
    "auto curve": f"bent ~ s(x3, df=auto) + x1 | {TWO}",
    "curves by": f"bent ~ s(x3, by=smoker) + x1 | {TWO}",
    "shaped": f"y ~ s(x1, df=4, shape=increasing) + x2 | {TWO}",
    "censored curve": f"{SURV} ~ s(x1, df=auto) + x2 | {SURVIVAL}",
    "r terms": "y ~ bs(x1, df=4) + ns(x2, df=2) + cut(age, c(0, 50, Inf)) + sin(x3) "
    f'+ relevel(arm, "low") + ifelse(x4 > 0, x4, 0) + pmin(x5, 1) | {TWO}',
    "ridge": f"{ALL} | {TWO}, penalty=ridge, {FEW}",
    "enet": f"{ALL} | {TWO}, penalty=enet(l1=0.7), {FEW}",
    "censored enet": f"{SURV} ~ x1..x6 | {SURVIVAL}, start=0.11, penalty=enet, lambda=0.05",
    "left": f"{LEFT} ~ x1 + x2 | {UPPER}",
    "left global": f"{LEFT} ~ global(x1:x6) | {UPPER}, {FEW}",
    "by tau": f"y ~ local(x1:x6) | {TWO}, lambda=by_tau(c(0.31, 0.73), c(0.06, 0.02))",
}

FORMULAS = {
    **KINDS,
    "forward alpha": f"y ~ global(x1:x6) | {INTERVAL}, select=forward(alpha=0.2), weights=w",
    "forward clusters": f"y ~ global(x1:x6) | {TWO}, select=forward, cluster=site",
    "forward lasso": f"y ~ global(x1:x6) | {TWO}, select=forward, penalty=lasso, lambda=0.02",
    "two shapes": f"y ~ s(x1, df=auto, shape=c(increasing, concave)) + x2 | {TWO}",
    "auto noncrossing": f"bent ~ s(x3, df=auto) | {THREE}, noncrossing=true",
    "auto beside lasso": f"bent ~ global(x1:x2) + s(x3, df=auto) | {TWO}, {FEW}",
    "default ridge": f"{ALL} | tau=0.31, penalty=ridge",
    "default enet": f"{ALL} | tau=0.31, penalty=enet",
    "ridge const": f"y ~ x1 + const(x2) | {TWO}, penalty=ridge, lambda=0.1",
    "r factors": 'y ~ as.factor(dose) + factor(arm, levels=c("none", "low", "high")) '
    f"+ cut(x1, quantile(x1), include.lowest=true) + splines::ns(x2, df=2) | {TWO}",
}

PANEL = f"y ~ x1 + x2 + factor(unit) | {TWO}"
PARTITIONED = f"y ~ x1 + arm + s(age) | {TWO}, weights=w"


def rows():
    data = first.rows()
    return data.assign(
        bent=data.y + 3 * np.sin(2 * data.x3), floored=data.y.clip(lower=-1), seen=data.y > -1
    )


def panel():
    """Enough units of seven rows for their factor to be held sparse."""
    copies = [rows().iloc[:91].assign(unit=np.arange(91) // 7 + 13 * k) for k in range(12)]
    data = pd.concat(copies, ignore_index=True)
    number = np.arange(len(data))
    return data.assign(y=data.y + np.sin(number**2) + data.unit % 5, x1=data.x1 + np.cos(number))
