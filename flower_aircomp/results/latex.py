"""The summary as a table for a paper."""

import statistics
from collections.abc import Sequence

from flower_aircomp.base.numerics.spread import SPREADS, limits_of
from flower_aircomp.results.columns import HEADS, applying, formatted
from flower_aircomp.results.group import COLUMNS, SeedGroup
from flower_aircomp.results.labels import Labels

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
    names = []
    for group, row in zip(groups, rows, strict=True):
        dagger = r"$^\dagger$" if row["warnings"] or row["unfinished"] else ""
        names.append(escape(group.name("", labels)) + dagger)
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
    alignment = "l" + "r" * (len(columns) - 1)
    lines = [
        r"% Needs \usepackage{booktabs}. A dagger: unfinished, or with a warning in summary.csv.",
        f"% The accuracy's spread reaches {SPREADS[spread]}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(columns) + r" \\",
        r"\midrule",
        *(" & ".join(entries) + r" \\" for entries in zip(*columns.values(), strict=True)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
