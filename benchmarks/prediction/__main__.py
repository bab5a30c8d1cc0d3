"""python -m benchmarks.prediction cohorts|crossing|genes|shuffled [--runs N] [--seed S]

All but `shuffled` need R with survival, and `genes` also glmnet. Both sides get the same folds.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from SurvSet.data import SurvLoader

import qdsl
from qdsl.inference.accuracy import FollowUp, concordance
from qdsl.inference.observed_law import Responses

# The tails were designed on the first twelve, with other folds.
COHORTS = "GBSG2 whas500 pbc veteran rott2 TRACE Melanoma colon cancer grace LeukSurv nwtco"
FRESH = "actg burn diabetes e1684 flchain Framingham mgus prostate retinopathy stagec uis zinc"
GENES = "DBCD DLBCL dataOvarian1 chop NSBCD"
CLINICAL = "Surv(time, event) ~ . | tau in [0.01, 0.95]"
WIDE = "Surv(time, event) ~ . | tau in [0.1, 0.5], grid=0.05, tune=cv, penalty="


def cohort(name):
    """Complete rows, as numbers, without the dummies of twelve rows or fewer."""
    rows = SurvLoader().load_dataset(name)["df"].drop(columns="pid").dropna().query("time > 0")
    rows = pd.get_dummies(rows, drop_first=True, dtype=float)
    inputs = rows.drop(columns=["time", "event"])
    inputs = inputs.loc[:, (inputs != 0).sum() > 12]
    inputs.columns = [f"x{j}" for j in range(inputs.shape[1])]
    return pd.concat([rows[["time", "event"]], inputs], axis=1).reset_index(drop=True)


def with_folds(rows, seed):
    order = np.lexsort([np.random.default_rng(seed).random(len(rows)), rows.event])
    return rows.assign(fold=np.argsort(order) % 5)


def horizons(rows):
    return np.unique(np.quantile(rows.time[rows.event > 0], [0.25, 0.5, 0.75]))


def ours(formula, rows):
    found = qdsl.validate(formula, rows, folds="fold", times=horizons(rows), n_jobs=1)
    assert len(found.predictions) == len(rows)
    return found.brier.mean(), found.concordance


def cox(kind, rows):
    times = horizons(rows)
    with tempfile.TemporaryDirectory() as folder:
        given, out = Path(folder, "rows.csv"), Path(folder, "out.csv")
        rows.to_csv(given, index=False)
        script = Path(__file__).with_name("cox.R")
        subprocess.run(["Rscript", script, given, out, kind, *map(str, times)], check=True)
        risk, *surviving = pd.read_csv(out).to_numpy().T
    seen = Responses(rows.time.to_numpy(float), rows.event.to_numpy(float), np.ones(len(rows)))
    scores = [FollowUp(seen).brier(t, 1 - s).value for t, s in zip(times, surviving, strict=True)]
    return np.mean(scores), concordance(seen, risk, rows.fold.to_numpy()).value


def side_by_side(sets, formula, peer):
    """A line for each named list of tables, with the means over them."""
    print(f"{'':14}", *(f"{name:>7}" for name in ("Brier", "Cox", "ratio", "C", "Cox C")))
    lines = []
    for name, tables in sets:
        own, theirs = np.mean([[ours(formula, rows), cox(peer, rows)] for rows in tables], axis=0)
        lines.append((own[0], theirs[0], own[0] / theirs[0], own[1], theirs[1]))
        print(f"{name:<14}", *(f"{value:7.4f}" for value in lines[-1]), flush=True)
    *_, ratios, own, theirs = np.transpose(lines)
    mean, worst = np.exp(np.log(ratios).mean()), ratios.max()
    print(f"ratio: geometric mean {mean:.4f}, worst {worst:.4f}", end="; ")
    print(f"mean C {own.mean():.3f} against {theirs.mean():.3f}\n", flush=True)


def public(names, seeds):
    return ((name, [with_folds(cohort(name), seed) for seed in seeds]) for name in names.split())


def cohorts(seeds):
    for names in (COHORTS, FRESH):
        side_by_side(public(names, seeds), CLINICAL, "coxph")


def crossing(seeds):
    """Treatment widens the spread of log time, so the survival curves cross at the median."""

    def simulated(seed, n=500):
        random = np.random.default_rng(seed)
        treated, x, end = random.integers(2, size=n), random.normal(size=n), random.uniform(0, 8, n)
        time = np.exp(0.3 * x + (0.4 + 0.8 * treated) * random.normal(size=n))
        rows = {
            "time": np.minimum(time, end),
            "event": 1 * (time <= end),
            "treated": treated,
            "x": x,
        }
        return with_folds(pd.DataFrame(rows), seed)

    side_by_side(((seed, [simulated(seed)]) for seed in seeds), CLINICAL, "coxph")


def genes(seeds):
    for penalty in ("lasso", "ridge"):
        print(f"{penalty}, against cv.glmnet")
        side_by_side(public(GENES, seeds), WIDE + penalty, penalty)


def shuffled(seeds):
    """With the outcomes shuffled, the concordance should be 0.5 to within its standard error."""
    narrow = "Surv(time, event) ~ . | tau in [0.1, 0.4], grid=0.05"
    screened = narrow + ", screen=marginal(10), penalty=lasso, lambda=0.01"
    for name, formula in (("GBSG2", narrow), ("pbc", narrow), ("NSBCD", screened)):
        rows, found = cohort(name), []
        for seed in seeds:
            order = np.random.default_rng(seed).permutation(len(rows))
            mixed = rows.assign(
                time=rows.time.to_numpy()[order], event=rows.event.to_numpy()[order]
            )
            table = qdsl.validate(formula, mixed, seed=seed, n_jobs=1).table.set_index("measure")
            found.append(table.loc["concordance", ["estimate", "std_error"]].to_numpy(float))
        values, errors = np.transpose(found)
        print(
            f"{name}: mean {values.mean():.3f}, sd {values.std(ddof=1):.3f}, "
            f"mean error {errors.mean():.3f}; the interval holds 0.5 in "
            f"{np.mean(np.abs(values - 0.5) <= 1.96 * errors):.0%} of {len(values)}",
            flush=True,
        )


if __name__ == "__main__":
    studies = {cohorts: 3, crossing: 20, genes: 1, shuffled: 100}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=[study.__name__ for study in studies])
    parser.add_argument("--runs", type=int, help="draws of the folds, or simulated samples")
    parser.add_argument("--seed", type=int, default=100, help="of the first run")
    flags = parser.parse_args()
    study = next(study for study in studies if study.__name__ == flags.study)
    warnings.simplefilter("ignore", qdsl.QdslWarning)
    study(range(flags.seed, flags.seed + (flags.runs or studies[study])))
