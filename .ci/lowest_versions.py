"""Print the requirements of pyproject.toml that have a floor, each pinned to it."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for extra in project["optional-dependencies"].values() for each in extra]
for requirement in [*project["dependencies"], *extras]:
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
