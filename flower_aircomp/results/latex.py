"""The summary as a table for a paper."""

import re
import statistics
from collections.abc import Iterable, Sequence

from flower_aircomp.base.numerics.spread import SPREADS, limits_of
from flower_aircomp.results.columns import HEADS, applying, formatted
from flower_aircomp.results.group import COLUMNS, SeedGroup
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.pivot import Cell, Pivot

_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # after a row's end, these would be read as options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
}
_SHOWN = (
    "loss",
    "total_mse_db",
    "mse",
    "error_rate",
    "channel_uses",
    "energy",
    "air_seconds",
    "joules",
    "epsilon",
)


def escape(text: str) -> str:
    r"""Escape a user's text, so that LaTeX sets it as it is.

    >>> print(escape("50% of a_b"))
    50\% of a\_b
    """
    return " ".join(text.split()).translate(str.maketrans(_ESCAPES)).replace("--", "-{}-")


def _number(text: str | None) -> str:
    if text is None:
        return "--"
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \cdot 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _accuracy(values: Sequence[float], spread: str) -> str:
    if not values:
        return "--"
    mean = statistics.fmean(values)
    low, high = limits_of(values, spread)
    if low is None or high is None or f"{high - mean:.4f}" == "0.0000":
        return f"{mean:.4f}"
    if spread == "range":
        return f"{mean:.4f} ({low:.3f}--{high:.3f})"
    return rf"{mean:.4f} $\pm$ {high - mean:.4f}"


def to_latex(groups: Sequence[SeedGroup], spread: str, labels: Labels) -> str:
    """Return a `tabular` with the rules of booktabs. A dagger marks a row that needs a look."""
    rows = [group.summary() for group in groups]
    names = [escape(group.name("", labels)) + _dagger(group) for group in groups]
    columns = {
        "setting": names,
        "seeds": [str(row["seeds"]) for row in rows],
        escape(labels.head("accuracy")): [
            _accuracy(group.outcomes("accuracy"), spread) for group in groups
        ],
    }
    for key in applying(groups, rows):
        if key in _SHOWN:
            head = labels.head(key, COLUMNS[key], ours=HEADS[key])
            columns[escape(head)] = list(map(_number, formatted(rows, key)))
    notes = [f"The accuracy's spread reaches {SPREADS[spread]}."]
    return _tabular(notes, [list(columns)], zip(*columns.values(), strict=True))


def pivot_to_latex(pivot: Pivot, labels: Labels) -> str:
    """Return a `tabular` with each cell's mean and 95% interval, and the leaders in bold."""
    metric = escape(labels.axis(pivot.metric)) + (r" (\%)" if pivot.is_in_percent else "")
    corner = escape(labels.axis(pivot.rows_key)) if pivot.rows_key else "setting"
    heads = [[corner, metric]]
    if pivot.columns_key:
        title = f"{metric} by {escape(labels.axis(pivot.columns_key))}"
        names = [_head(labels.value(pivot.columns_key, value)) for value in pivot.columns]
        heads = [["", rf"\multicolumn{{{len(names)}}}{{c}}{{{title}}}"], [corner, *names]]
    rows = [
        [escape(name), *(_cell(pivot, cells.get(column)) for column in pivot.columns)]
        for name, cells in pivot.cells.items()
    ]
    notes = [
        "Each entry is the mean over the seeds, with half its 95% t-interval.",
        "Bold: a column's best, and those that a paired t-test at 5% cannot tell from it.",
    ]
    return _tabular(notes, heads, rows)


def _head(name: str) -> str:
    """Set a number as a formula, so that it has a true minus sign."""
    return f"${name}$" if re.fullmatch(r"-?[\d.]+", name) else escape(name)


def _cell(pivot: Pivot, cell: Cell | None) -> str:
    if cell is None:
        return "--"
    mean, reach = pivot.texts(cell)
    text = rf"{{\boldmath{_number(mean)}}}" if cell.is_leader else _number(mean)
    if reach is not None:
        text += rf" $\pm$ {_number(reach)}"
    return text + _dagger(cell.group)


def _dagger(group: SeedGroup) -> str:
    return r"$^\dagger$" if group.needs_a_look else ""


def _tabular(
    notes: Sequence[str], heads: Sequence[Sequence[str]], rows: Iterable[Sequence[str]]
) -> str:
    alignment = "l" + "r" * (len(heads[-1]) - 1)
    lines = [
        r"% Needs \usepackage{booktabs}. A dagger: unfinished, or with a warning in summary.csv.",
        *(f"% {note}" for note in notes),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *(" & ".join(entries) + r" \\" for entries in heads),
        r"\midrule",
        *(" & ".join(entries) + r" \\" for entries in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
