"""Print the lower bounds of pyproject.toml as exact versions, for pip to keep."""

import re
import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
project = tomllib.loads(text)["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if bound := re.match(r"([\w.-]+).*>=\s*([\w.]+)", requirement):
            print(f"{bound[1]}=={bound[2]}")
        elif group is project["dependencies"]:
            raise SystemExit(f"Give {requirement} a lower bound in pyproject.toml.")
