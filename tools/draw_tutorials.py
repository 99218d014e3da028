"""Follow the tutorials, and keep the figure that each ends in.

Usage: python -m tools.draw_tutorials FOLDER
"""

import contextlib
import importlib
import shutil
import sys
import tempfile
from pathlib import Path


def main(folder: Path) -> None:
    """As the tests do."""
    tutorials = importlib.import_module("tests.tutorials")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in ("first-experiment", "your-own-scheme", "a-papers-table"):
            tutorials.follow(f"docs/tutorials/{page}.md")
        tutorials.write_the_app(Path())
        tutorials.shell(tutorials.blocks(tutorials.APP, "sh")[1], scratch)
        drawn = {
            "first": "first",
            "scheme": "scheme",
            "paper": "paper",
            "app": "runs/digits/figures/accuracy-by-snr-db",
        }
        for name, file in drawn.items():
            shutil.copyfile(f"{file}.png", folder / f"tutorial-{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
