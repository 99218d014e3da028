"""Write the tutorials that are in Python as notebooks, beside their pages."""

from pathlib import Path

import jupytext

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
PAGES = [
    TUTORIALS / f"{name}.md" for name in ("first-experiment", "your-own-scheme", "a-papers-table")
]


def notebook(page: Path) -> str:
    """The same text for the same page."""
    made = jupytext.reads(page.read_text("utf-8"), "md")
    made.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}
    }
    for index, cell in enumerate(made.cells):
        cell.id = f"cell-{index}"
    return f"{jupytext.writes(made, 'ipynb')}\n"


if __name__ == "__main__":
    for page in PAGES:
        page.with_suffix(".ipynb").write_text(notebook(page), "utf-8")
