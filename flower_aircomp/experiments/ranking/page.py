"""A ranking as a table and as a figure."""

import re
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.text import plotting
from flower_aircomp.base.text.tables import to_csv
from flower_aircomp.experiments.ranking.rank import Outcome
from flower_aircomp.experiments.ranking.rows import Row, row_of
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.latex import pivot_to_latex
from flower_aircomp.results.pivot import Cell, Pivot
from flower_aircomp.store.files import write_text


@dataclass
class _Class:
    """The schemes of one power limit and number of antennas, which alone may be set in order."""

    name: str
    pivot: Pivot


def write_ranking(outcomes: Sequence[Outcome], out: Path) -> str:
    """Write ranking.csv, .md, .tex, .png and .pdf, and return the Markdown."""
    rows = list(map(row_of, outcomes))
    classes = _classes(outcomes, rows)
    leaders = [cell.group for one in classes for cell in one.pivot.all_cells if cell.is_leader]
    for outcome, row in zip(outcomes, rows, strict=True):
        if outcome.group:
            row["like_best"] = any(group is outcome.group for group in leaders)
    columns = list(dict.fromkeys(o.entry.column for o in outcomes if o.entry.column))
    out.mkdir(parents=True, exist_ok=True)
    if any(one.name for one in classes):
        with plotting.styled():
            figure = _figure(classes, columns)
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"ranking.{suffix}")
    text = _table(classes, columns, outcomes, rows)
    write_text(out / "ranking.md", text)
    write_text(out / "ranking.csv", to_csv(rows))
    tables = [
        f"% {one.name or 'no channel'}\n{pivot_to_latex(one.pivot, Labels())}" for one in classes
    ]
    write_text(out / "ranking.tex", "\n".join(tables))
    return text


def _classes(outcomes: Sequence[Outcome], rows: Sequence[Row]) -> list[_Class]:
    """Return the table of each class. That of the runs with no channel comes first."""
    groups = defaultdict(list)
    for outcome, row in zip(outcomes, rows, strict=True):
        if outcome.group:
            groups[row.get("antennas", 0), row.get("limit") == "average"].append(outcome.group)
    classes = []
    for (antennas, is_average), own in sorted(groups.items()):
        pivot = Pivot(own, "scheme", "radio" if antennas else None, "accuracy", Labels())
        pivot.mark_leaders(sign=1)
        noun = "antennas" if antennas > 1 else "antenna"
        name = f"{'average' if is_average else 'peak'} limit, {antennas} {noun}"
        classes.append(_Class(name if antennas else "", pivot))
    return classes


def write_least_squares(rows: Sequence[Row], out: Path) -> str:
    """Write least-squares.csv, .md, .png and .pdf, and return the Markdown."""
    radios = list(dict.fromkeys(row["radio"] for row in rows))
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    gaps = {(row["scheme"], row["radio"]): f"{row['gap']:.0e}" for row in rows}
    lines = [["scheme", *radios], ["---"] * (1 + len(radios))]
    lines += [[scheme, *(gaps[scheme, radio] for radio in radios)] for scheme in schemes]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    write_text(out / "least-squares.md", text)
    numbers = [{key: value for key, value in row.items() if key != "curve"} for row in rows]
    write_text(out / "least-squares.csv", to_csv(numbers))
    with plotting.styled():
        figure, panels = plotting.panels(len(radios), 4, (2.4, 2.5), sharey=True)
        for row in rows:
            place = schemes.index(row["scheme"]) - 1
            style = plotting.line_style(place, place) if place >= 0 else plotting.reference_style()
            axes = panels[radios.index(row["radio"])]
            style.update(label=row["scheme"], markevery=0.2)
            axes.plot(*row["curve"], **style)
            axes.set(title=row["radio"], xlabel="channel uses a value", yscale="log")
        panels[0].set(ylabel="optimality gap", ylim=(1e-17, 10))
        plotting.legend_below(figure, 4)
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"least-squares.{suffix}")
    return text


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", " ".join(text.split()))


def _span(rows: Sequence[Row], key: str) -> str:
    values = [row[key] for row in rows if key in row]
    if not values:
        return ""
    ends = [float(f"{end:.2g}") for end in (min(values), max(values))]
    return " to ".join(dict.fromkeys(f"{end:g}" for end in ends))


def _in_order(pivot: Pivot) -> list[str]:
    """Return the names of the rows, with the one that is least far behind the best first."""
    best = defaultdict[Any, float](float)
    for cells in pivot.cells.values():
        for column, cell in cells.items():
            best[column] = max(best[column], cell.mean)

    def gap(name: str) -> float:
        return statistics.fmean(best[key] - cell.mean for key, cell in pivot.cells[name].items())

    return sorted(pivot.cells, key=gap)


def _text(pivot: Pivot, cell: Cell) -> str:
    mean, reach = pivot.texts(cell)
    text = f"**{mean}**" if cell.is_leader and cell.group.has_channel else mean
    text += f" \N{PLUS-MINUS SIGN} {reach}" if reach else ""
    runs = cell.group.runs
    if not all(run.has_a_result for run in runs):
        return f"{text} (diverged)"
    return text + "\N{DAGGER}" * bool(runs[0].tuned and runs[0].tuned.at_an_end)


def _table(
    classes: Sequence[_Class],
    columns: Sequence[str],
    outcomes: Sequence[Outcome],
    rows: Sequence[Row],
) -> str:
    """Return the Markdown: a line for each scheme, and below it why some have no result."""
    reasons = list(dict.fromkeys(outcome.why_not for outcome in outcomes if outcome.why_not))
    texts = defaultdict[str, dict[Any, str]](dict)
    for outcome in outcomes:
        if outcome.why_not:
            text = f"none ({reasons.index(outcome.why_not) + 1})"
            texts[outcome.entry.scheme][outcome.entry.column or None] = text
    head = ["scheme", *map(_plain, columns), "energy", "peak power", "bits", "pilots"]
    lines = [head, ["---"] * len(head)]

    def add_section(name: str, schemes: Mapping[str, Mapping[Any, str]]) -> None:
        if name and schemes:
            lines.append([f"*{name}*", *[""] * (len(head) - 1)])
        for scheme, own in schemes.items():
            own_rows = [row for row in rows if row["scheme"] == scheme]
            shown = [own.get(column, own.get(None, "")) for column in columns]
            costs = [_span(own_rows, key) for key in ("energy", "peak_power", "side_bits")]
            pilots = next((row["pilots"] for row in own_rows if "pilots" in row), "")
            lines.append([_plain(scheme), *shown, *costs, pilots])

    for one in classes:
        schemes = {}
        for scheme in _in_order(one.pivot):
            cells = one.pivot.cells[scheme]
            own = {column: _text(one.pivot, cell) for column, cell in cells.items()}
            schemes[scheme] = texts.pop(scheme, {}) | own
        add_section(one.name, schemes)
    add_section("no result", texts)
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    notes = "".join(f"{number}. {_plain(reason)}\n" for number, reason in enumerate(reasons, 1))
    if "\N{DAGGER}" in table:
        table += "\nA dagger marks an entry with a tuned value at an end of its list.\n"
    return f"{table}\n{notes}" if notes else table


def _figure(classes: Sequence[_Class], columns: Sequence[str]) -> plotting.Figure:
    """Draw a panel for each column of the table, with the schemes in that column's order."""
    references = [cell.mean for one in classes if not one.name for cell in one.pivot.all_cells]
    points = defaultdict(list)
    for index, one in enumerate(one for one in classes if one.name):
        for scheme, cells in one.pivot.cells.items():
            for column, cell in cells.items():
                points[column].append((index, -cell.mean, scheme, cell.reach or 0, one.name))
    shown = [column for column in columns if column in points]
    longest = max(map(len, points.values()))
    figure, panels = plotting.panels(len(shown), 2, (4.6, 0.8 + 0.16 * longest))
    for axes, column in zip(panels, shown, strict=True):
        names = []
        for place, (index, negated, scheme, reach, label) in enumerate(sorted(points[column])):
            style = plotting.line_style(index, 0)
            style["linestyle"] = "none"
            axes.plot(-negated, place, label=label, **style)
            axes.hlines(place, -negated - reach, -negated + reach, style["color"], lw=0.8)
            names.append(plotting.literal(scheme.partition(" (")[0]))
        for accuracy in references:
            axes.axvline(accuracy, label="no channel", **plotting.reference_style())
        axes.set_yticks(range(len(names)), names)
        axes.set(title=plotting.literal(column), xlabel="accuracy", ylim=(len(names) - 0.4, -0.6))
    plotting.legend_below(figure, 4)
    return figure
