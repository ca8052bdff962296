"""Print the lowest version that pyproject.toml allows of each dependency, the cluster's included, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    floor = re.match(r"([^<>=!~]+)>=([\w.]+)", requirement)
    if not floor:
        raise SystemExit(f"pyproject.toml: {requirement} has no lowest version; write it as name>=version")
    print(f"{floor[1]}=={floor[2]}")
