"""Prints each lower bound in pyproject.toml as an exact version, for pip's --constraint."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for group in project["dependencies"], *project["optional-dependencies"].values():
    for requirement in group:
        bounded = re.match(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement)
        if bounded:
            print(f"{bounded[1]}=={bounded[3]}")
