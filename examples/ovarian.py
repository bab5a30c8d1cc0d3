"""A gene study, from its files to a table, a validation figure and a scored new cohort.

Three studies of ovarian cancer give the days to recurrence of 652 patients, and the expression of
158 genes. A fourth study is the new cohort. Run write_data.py first.
"""

from pathlib import Path

from matplotlib.figure import Figure

import qdsl

HERE = Path(__file__).parent
OUTPUT = HERE / "results" / "ovarian"
OUTPUT.mkdir(parents=True, exist_ok=True)
YEARS = [365, 730]

patients = qdsl.join(HERE / "ovarian.csv", HERE / "ovarian_genes.csv", id="sample")
model = qdsl.parse(
    "Surv(time, event) ~ global(features()) + residual | tau in [0.1, 0.5], grid=0.1"
)

# Tests keep only the genes that stand out from chance, which suits a table.
tested = qdsl.fit(model, patients, select="forward")
labels = {"residual": "Residual tumour"}
table = qdsl.table(tested, tau=[0.2, 0.4], exponentiate=True, labels=labels, draws=200)
table.save(OUTPUT / "table.html")
print(table, end="\n\n")

# A lasso keeps the weak genes too, and so predicts better. Each fold tunes it anew.
lasso = qdsl.fit(model, patients, penalty="lasso", tune="cv")
lasso.save(OUTPUT / "lasso.qfit")
internal = qdsl.validate(lasso.model, patients, times=YEARS)
print(internal, end="\n\n")

# The saved fit holds no patient's data, and is all that the new cohort needs.
saved = qdsl.load(OUTPUT / "lasso.qfit")
cohort = qdsl.join(HERE / "ovarian_new.csv", HERE / "ovarian_new_genes.csv", id="sample")
external = saved.validate(cohort, times=YEARS)
print(external, end="\n\n")

figure = Figure(figsize=(10, 9), layout="constrained")
rows = {"Cross-validation": internal, "New cohort": external}
for part, (title, found) in zip(figure.subfigures(2), rows.items(), strict=True):
    found.plot(ax=part.subplots(1, 2))
    part.suptitle(title)
figure.savefig(OUTPUT / "validation.png")

scores = saved.predict(cohort, tau=0.5, keep="sample").set_axis(["sample", "median_days"], axis=1)
scores["free_at_one_year"] = saved.distribution(cohort).sf(365)
scores.to_csv(OUTPUT / "scores.csv", index=False)
print(scores.head().round(2).to_string(index=False))
