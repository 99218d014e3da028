"""The report: one self-contained page, with its figures and its table beside it."""

import base64
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from flower_aircomp.base.numerics.spread import SPREADS, check_spread, limits_of
from flower_aircomp.base.text import plotting
from flower_aircomp.base.text.tables import to_csv
from flower_aircomp.results.columns import HEADS, applying, formatted
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.latex import pivot_to_latex, to_latex
from flower_aircomp.results.paired import differences
from flower_aircomp.results.report.canvas import Drawn
from flower_aircomp.results.report.figures import draw_all, draw_asked
from flower_aircomp.results.report.font import latin_font_first
from flower_aircomp.results.study import Study
from flower_aircomp.results.terms import budget_in_words, has_terms, tuning_in_words
from flower_aircomp.store.files import replacing, write_text, writing


@dataclass(frozen=True)
class ReportOptions:
    """What a user may choose of a report."""

    spread: str = "range"
    labels: Labels = field(default_factory=Labels)
    baseline: str | None = None
    figure: tuple[str, str, list[str]] | None = None
    """The `x`, `y` and `by` of one more figure."""
    table: tuple[str | None, str | None, str | None] | None = None
    """The `rows`, `columns` and `y` of one more table."""
    error_bars: bool = False


def write_report(study: Study, out: Path, wanted: ReportOptions | None = None) -> Path:
    """Write report.html, the summary and figures/ into `out`, and return the page's path."""
    wanted = wanted or ReportOptions()
    groups = study.groups
    table = study.table()
    spread = check_spread(wanted.spread)
    labels = wanted.labels
    score = "accuracy" if any(row["accuracy"] is not None for row in table) else "loss"
    paired = differences(groups, wanted.baseline, score, labels) if wanted.baseline else []
    pivot = study.ranked(*wanted.table, labels) if wanted.table else None
    with plotting.styled(spread, wanted.error_bars), latin_font_first():
        asked = [draw_asked(study, *wanted.figure, labels)] if wanted.figure else []
        # The user's figure comes first, and replaces one of ours that has its name.
        by_name = {drawn.name: drawn for drawn in (*asked, *draw_all(study, labels), *asked)}
        study.check_labels(labels)
        with writing(out):
            (out / "figures").mkdir(parents=True, exist_ok=True)
        figures = [(drawn, _save(drawn, out / "figures")) for drawn in by_name.values()]
    write_text(out / "summary.csv", to_csv(table))
    write_text(out / "summary.tex", to_latex(groups, spread, labels))
    if pivot:
        write_text(out / "table.tex", pivot_to_latex(pivot, labels))
    if paired:
        write_text(out / "paired.csv", to_csv(paired))
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["number"] = _number
    rows = []
    for group, row in zip(groups, table, strict=True):
        ends = limits_of(group.outcomes("accuracy"), spread)
        terms = {"tuning": tuning_in_words(group.runs[0]), "budget": budget_in_words(group)}
        rows.append(row | {"name": group.name("", labels), "ends": ends, "terms": terms})
    page = pages.get_template("page.html").render(
        study=study,
        figures=figures,
        rows=rows,
        columns={HEADS[key]: formatted(table, key) for key in applying(groups, table)},
        reach=SPREADS[spread],
        score=score,
        paired=paired,
        pivot=pivot,
        labels=labels,
        has_terms=len(groups) > 1 or any(map(has_terms, study.members)),
    )
    write_text(out / "report.html", page)
    return out / "report.html"


def _save(drawn: Drawn, folder: Path) -> str:
    """Write a figure in each form, and return its picture for the page."""
    drawn.figure.fix_layout()
    picture = io.BytesIO()
    drawn.figure.savefig(picture, format="png")
    page = io.BytesIO()  # Matplotlib's own writing would hide the error of a full disk
    drawn.figure.savefig(page, format="pdf")
    for suffix, content in (("png", picture), ("pdf", page)):
        with replacing(folder / f"{drawn.name}.{suffix}") as file:
            file.write(content.getvalue())
    write_text(folder / f"{drawn.name}.csv", to_csv(drawn.figure.rows))
    return base64.b64encode(picture.getvalue()).decode()


def _number(value: Any, form: str = "") -> str:
    return "\N{EN DASH}" if value is None else format(value, form)
