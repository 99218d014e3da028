"""A ranking as a table and as a figure."""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flower_aircomp.base.text import plotting
from flower_aircomp.base.text.tables import to_csv
from flower_aircomp.experiments.ranking.rows import Row, class_of, column_of
from flower_aircomp.store.files import write_text


def write_ranking(rows: Sequence[Row], out: Path) -> str:
    """Write ranking.csv, .md, .png and .pdf, and return the Markdown."""
    scored = [row for row in rows if "like_best" in row and row["radio"]]
    if scored:
        no_channel = [row["accuracy"] for row in rows if not row["radio"] and "accuracy" in row]
        with plotting.styled():
            figure = _figure(scored, no_channel)
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"ranking.{suffix}")
    out.mkdir(parents=True, exist_ok=True)
    text = _table(rows)
    write_text(out / "ranking.md", text)
    write_text(out / "ranking.csv", to_csv(rows))
    return text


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


def _titles(rows: Sequence[Row]) -> dict[Any, str]:
    columns = dict.fromkeys(column_of(row) for row in rows if row["radio"])
    several_budgets = len({budget for *_, budget in columns}) > 1
    titles = {}
    for radio, snr_db, budget in columns:
        title = radio
        if snr_db is not None:
            title += f", {snr_db:g} dB"
        if several_budgets:
            title += f", {budget:g} uses"
        titles[radio, snr_db, budget] = title
    return titles


def _class_name(row: Row) -> str:
    noun = "antennas" if row["antennas"] > 1 else "antenna"
    return f"{row['limit']} limit, {row['antennas']} {noun}"


def _accuracy(row: Row, reasons: list[str]) -> str:
    if "repeats" in row:
        return f"as {_plain(row['repeats'])}"
    if "accuracy" not in row:
        if row["why_not"] not in reasons:
            reasons.append(row["why_not"])
        word = "diverged" if "diverged" in row["why_not"] else "none"
        return f"{word} ({reasons.index(row['why_not']) + 1})"
    text = f"{100 * row['accuracy']:.1f}"
    if row["like_best"] and row["radio"]:
        text = f"**{text}**"
    if row["accuracy_ci_high"] is not None:
        reach = 100 * (row["accuracy_ci_high"] - row["accuracy"])
        if reach >= 0.05:
            text += f" \N{PLUS-MINUS SIGN} {reach:.1f}"
    if row["diverged_seeds"]:
        text += " (diverged)"
    return text


def _span(rows: Sequence[Row], key: str) -> str:
    values = [row[key] for row in rows if key in row]
    if not values:
        return ""
    ends = [float(f"{end:.2g}") for end in (min(values), max(values))]
    return " to ".join(dict.fromkeys(f"{end:g}" for end in ends))


def _ranked(rows: Sequence[Row]) -> list[list[Row]]:
    """Return each scheme's rows. In a class, the scheme least far behind the best comes first."""
    by_scheme = defaultdict[str, list[Row]](list)
    best = defaultdict[Any, float](float)
    for row in rows:
        by_scheme[row["scheme"]].append(row)
        contest = (column_of(row), class_of(row))
        best[contest] = max(best[contest], row.get("accuracy", 0))

    def place(scheme_rows: list[Row]) -> tuple[Any, ...]:
        scored = [row for row in scheme_rows if "accuracy" in row]
        gaps = [best[column_of(row), class_of(row)] - row["accuracy"] for row in scored]
        return not gaps, max(map(class_of, scheme_rows)), statistics.fmean(gaps or [0])

    return sorted(by_scheme.values(), key=place)


def _section_of(row: Row) -> str:
    if "limit" in row:
        return _class_name(row)
    return "no result" if row["radio"] else ""


def _table(rows: Sequence[Row]) -> str:
    """Return the Markdown: a line for each scheme, and below it why some have no result."""
    titles = _titles(rows)
    head = ["scheme", *map(_plain, titles.values()), "energy", "peak power", "bits", "pilots"]
    lines = [head, ["---"] * len(head)]
    reasons: list[str] = []
    section = ""
    for scheme_rows in _ranked(rows):
        if not any("like_best" in row or "why_not" in row for row in scheme_rows):
            continue  # it only repeats others
        terms = max(scheme_rows, key=class_of)
        if _section_of(terms) != section:
            section = _section_of(terms)
            blanks = [""] * (len(head) - 1)
            lines.append([f"*{section}*", *blanks])
        accuracies = {column_of(row): _accuracy(row, reasons) for row in scheme_rows}
        no_channel = accuracies.get(("", None, None), "")
        shown = [accuracies.get(column, no_channel) for column in titles]
        costs = [_span(scheme_rows, key) for key in ("energy", "peak_power", "side_bits")]
        lines.append([_plain(terms["scheme"]), *shown, *costs, terms.get("pilots", "")])
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    if reasons:
        text += "\n"
    for number, reason in enumerate(reasons, 1):
        text += f"{number}. {_plain(reason)}\n"
    return text


def _figure(rows: Sequence[Row], references: Sequence[float]) -> plotting.Figure:
    """Draw a panel for each column of the table, with the schemes in that column's order."""
    titles = _titles(rows)
    classes = sorted({class_of(row) for row in rows})
    longest = max(Counter(map(column_of, rows)).values())
    figure, panels = plotting.panels(len(titles), 2, (4.6, 0.8 + 0.16 * longest))
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        ranked = [row for row in rows if column_of(row) == column]
        ranked.sort(key=lambda row: (class_of(row), -row["accuracy"]))
        for place, row in enumerate(ranked):
            style = plotting.line_style(classes.index(class_of(row)), 0)
            style["linestyle"] = "none"
            style["markerfacecolor"] = style["color"]
            axes.plot(row["accuracy"], place, label=_class_name(row), **style)
            if row["accuracy_ci_low"] is not None:
                axes.hlines(
                    place, row["accuracy_ci_low"], row["accuracy_ci_high"], style["color"], lw=0.8
                )
        for accuracy in references:
            axes.axvline(accuracy, label="no channel", **plotting.reference_style())
        names = [plotting.literal(row["scheme"].partition(" (")[0]) for row in ranked]
        axes.set_yticks(range(len(ranked)), names)
        axes.set(title=plotting.literal(title), xlabel="accuracy", ylim=(len(ranked) - 0.4, -0.6))
    plotting.legend_below(figure, 4)
    return figure
