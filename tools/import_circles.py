"""Fails if files of the package import each other in a circle.

Imports within functions count too, and so do those that only a type checker follows.
"""

import graphlib
import sys

import grimp


def find_circle(package: str) -> list[str]:
    """Return the modules of one circle, each of which imports the next, or an empty list."""
    graph = grimp.build_graph(package, cache_dir=None)
    importers = {name: graph.find_modules_that_directly_import(name) for name in graph.modules}
    try:
        graphlib.TopologicalSorter(importers).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1])
    return []


if __name__ == "__main__":
    circle = find_circle("flower_aircomp")
    if circle:
        sys.exit("These files import each other in a circle:\n  " + "\n  ".join(circle))
