"""The report: one self-contained page, with its figures and its table beside it."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from flower_aircomp.base import plotting
from flower_aircomp.base.tables import to_csv
from flower_aircomp.experiments.report.figures import Drawn, draw_all
from flower_aircomp.experiments.results.latex import to_latex
from flower_aircomp.experiments.results.study import Study
from flower_aircomp.experiments.storage import replacing, write_text, writing


def write_report(study: Study, out: Path, asked: Sequence[Drawn] = ()) -> Path:
    """Write report.html, the summary and figures/ into `out`, and return the page's path."""
    with writing(out):
        (out / "figures").mkdir(parents=True, exist_ok=True)
    with plotting.styled():
        drawn = {one.name: one for one in (*asked, *draw_all(study), *asked)}.values()
        figures = [(one, _save(one, out / "figures")) for one in drawn]
    table = study.table()
    write_text(out / "summary.csv", to_csv(table))
    write_text(out / "summary.tex", to_latex(table))
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["number"] = _number
    page = pages.get_template("page.html").render(study=study, figures=figures)
    write_text(out / "report.html", page)
    return out / "report.html"


def _save(drawn: Drawn, folder: Path) -> str:
    """Write a figure in each form, and return its picture for the page."""
    drawn.figure.savefig(picture := io.BytesIO(), format="png")
    drawn.figure.set_layout_engine("none")  # it is laid out now
    with replacing(folder / f"{drawn.name}.png") as file:
        file.write(picture.getvalue())
    with replacing(folder / f"{drawn.name}.pdf") as file:
        drawn.figure.savefig(file, format="pdf")
    write_text(folder / f"{drawn.name}.csv", to_csv(drawn.figure.rows))
    return base64.b64encode(picture.getvalue()).decode()


def _number(value: Any, form: str = ".3g") -> str:
    return "\N{EN DASH}" if value is None else format(value, form)
