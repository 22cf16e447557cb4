"""Prints pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if found := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,<.*)?", requirement):
            print(f"{found[1]}=={found[2]}")
