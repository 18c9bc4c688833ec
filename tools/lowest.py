"""Prints constraints that hold each dependency of pyproject.toml at the lowest version that it declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = [*project["dependencies"], *(one for own in project["optional-dependencies"].values() for one in own)]
bounds = filter(None, (re.match(r"([\w.-]+)>=([\d.]+)", requirement) for requirement in requirements))
print("\n".join(sorted({f"{bound[1]}=={bound[2]}" for bound in bounds})))
