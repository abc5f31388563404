"""Prints the lower bound of each of Gaitway's requirements as an exact version, for `pip install --constraint`."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"]:
        print(re.sub(r"(\[.*\])?>=([^,]+).*", r"==\2", requirement))
