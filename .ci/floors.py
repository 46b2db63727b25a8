"""Print pip constraints that hold each library that users install to its oldest allowed version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["dask"], *extras["geo"]]:
    if not (floor := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
        raise SystemExit(f"{requirement} names no oldest version. Give it one, with >=.")
    print(f"{floor[1]}=={floor[2]}")
