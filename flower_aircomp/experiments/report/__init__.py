"""The report: one self-contained page, with its figures and its table beside it."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from flower_aircomp.base import plotting
from flower_aircomp.base.errors import AirCompError
from flower_aircomp.experiments.folder import RunFolder
from flower_aircomp.experiments.report.figures import draw_all
from flower_aircomp.experiments.report.study import Study
from flower_aircomp.experiments.storage import replacing, to_csv, write_text, writing


def find_runs(paths: Sequence[Path]) -> list[RunFolder]:
    """The run folders among `paths` and directly inside them, the oldest first in each."""
    found: dict[Path, RunFolder] = {}
    for path in (path.expanduser().resolve() for path in paths):
        files = list(path.glob("config.toml")) or list(path.glob("*/config.toml"))
        if not files:
            raise AirCompError(f"{path} is no run folder, and holds none.")
        for file in sorted(files, key=lambda file: (file.stat().st_mtime, file)):
            found[file.parent] = RunFolder(file.parent)
    return list(found.values())


def write_report(folders: Sequence[RunFolder], out: Path) -> Path:
    """Write report.html, summary.csv and figures/ into `out`, and return the page's path."""
    study = Study(folders)
    with writing(out):
        (out / "figures").mkdir(parents=True, exist_ok=True)
    figures = []
    with plotting.styled():
        for drawn in draw_all(study):
            picture = io.BytesIO()
            drawn.figure.savefig(picture, format="png")
            drawn.figure.set_layout_engine("none")  # it is laid out now
            with replacing(out / "figures" / f"{drawn.name}.png") as file:
                file.write(picture.getvalue())
            with replacing(out / "figures" / f"{drawn.name}.pdf") as file:
                drawn.figure.savefig(file, format="pdf")
            figures.append((drawn, base64.b64encode(picture.getvalue()).decode()))
    write_text(out / "summary.csv", to_csv(study.table()))
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["number"] = _number
    page = pages.get_template("page.html").render(study=study, figures=figures)
    write_text(out / "report.html", page)
    return out / "report.html"


def _number(value: Any, form: str = ".3g") -> str:
    return "\N{EN DASH}" if value is None else format(value, form)
