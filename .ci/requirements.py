"""Print msalign's dependencies, a line each:  requirements.py [--oldest] [EXTRA...]"""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
requirements = project["dependencies"]
if "--oldest" in sys.argv:
    requirements = [requirement.replace(">=", "==") for requirement in requirements]
for extra in sys.argv[1:]:
    if extra != "--oldest":
        requirements += project["optional-dependencies"][extra]
print(*requirements, sep="\n")
