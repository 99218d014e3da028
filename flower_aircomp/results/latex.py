"""The summary as a table for a paper."""

import statistics
from collections.abc import Sequence

from flower_aircomp.base.numerics.spread import SPREADS, limits_of
from flower_aircomp.results.columns import HEADS, applying, formatted
from flower_aircomp.results.group import METRICS, SeedGroup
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
    r"""A user's text, to be set as it is.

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
    mean, (low, high) = statistics.fmean(values), limits_of(values, spread)
    if low is None or high is None or f"{high - mean:.4f}" == "0.0000":
        return f"{mean:.4f}"
    return f"{mean:.4f} " + (
        f"({low:.3f}--{high:.3f})" if spread == "range" else rf"$\pm$ {high - mean:.4f}"
    )


def to_latex(groups: Sequence[SeedGroup], spread: str, labels: Labels) -> str:
    """A `tabular` with the rules of booktabs. A dagger marks a row that needs a second look."""
    rows = [group.summary() for group in groups]
    columns = {
        "setting": [
            escape(group.name("", labels))
            + r"$^\dagger$" * bool(row["warnings"] or row["unfinished"])
            for group, row in zip(groups, rows, strict=True)
        ],
        "seeds": [str(row["seeds"]) for row in rows],
        escape(labels.head("accuracy")): [
            _accuracy(group.outcomes("accuracy"), spread) for group in groups
        ],
    }
    for key in (key for key in applying(groups, rows) if key in _SHOWN):
        head = labels.head(key, METRICS[key], ours=HEADS[key])
        columns[escape(head)] = list(map(_number, formatted(rows, key)))
    cells = [list(columns), *zip(*columns.values(), strict=True)]
    top, *body = (" & ".join(row) + r" \\" for row in cells)
    lines = [
        r"% Needs \usepackage{booktabs}. A dagger: unfinished, or with a warning in summary.csv.",
        f"% The accuracy's spread reaches {SPREADS[spread]}.",
    ]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}", r"\toprule", top, r"\midrule"]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", ""])
