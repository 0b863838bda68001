"""Prints pip constraints that hold each dependency to its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path


def constraints():
    with (Path(__file__).parents[1] / "pyproject.toml").open("rb") as file:
        project = tomllib.load(file)["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
        if bound is None:
            raise SystemExit(f"{requirement} has no lower bound. Write it as name>=version.")
        yield "==".join(bound.groups())


if __name__ == "__main__":
    print(*constraints(), sep="\n")
