"""Run the headline formula through the given `qdsl` command, and check that it finds the truth."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import qdsl

FORMULA = "Surv(time,event) ~ global(x1:x400) + s(age) | tau in [0.3,0.7], penalty=alasso(uniform)"


def main(command: str) -> None:
    simulation = qdsl.datasets.zheng2018("I", n=300, p=400)
    data = simulation.data.assign(age=np.random.default_rng(0).uniform(30, 80, 300))
    with tempfile.TemporaryDirectory() as folder:
        table, saved = Path(folder, "patients.csv"), Path(folder, "model.qfit")
        data.to_csv(table, index=False)
        subprocess.run([command, "fit", FORMULA, table, "--save", saved], check=True, cwd=folder)
        fit = qdsl.load(saved)
    missed = set(simulation.support(fit.taus)) - set(fit.selected)
    if missed or len(fit.selected) > 10 or not fit.gap < 1e-7:
        sys.exit(f"the main job selected {fit.selected}, with a duality gap of {fit.gap}")


if __name__ == "__main__":
    main(sys.argv[1])
