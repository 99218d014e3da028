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
from flower_aircomp.recording.files import write_text


def write_ranking(rows: Sequence[Row], out: Path) -> str:
    """Write ranking.csv, .md, .png and .pdf, and return the Markdown."""
    if scored := [row for row in rows if "like_best" in row and row["radio"]]:
        with plotting.styled():
            figure = _figure(
                scored, [r["accuracy"] for r in rows if not r["radio"] and "accuracy" in r]
            )
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"ranking.{suffix}")
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / "ranking.md", text := _table(rows))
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
    several = len({budget for *_, budget in columns}) > 1
    return {
        (radio, snr, budget): radio
        + ("" if snr is None else f", {snr:g} dB")
        + f", {budget:g} uses" * several
        for radio, snr, budget in columns
    }


def _class_name(row: Row) -> str:
    return f"{row['limit']} limit, {row['antennas']} antenna{'s' * (row['antennas'] > 1)}"


def _accuracy(row: Row, reasons: list[str]) -> str:
    if "repeats" in row:
        return f"as {_plain(row['repeats'])}"
    if "accuracy" not in row:
        reasons += [row["why_not"]] * (row["why_not"] not in reasons)
        word = "diverged" if "diverged" in row["why_not"] else "none"
        return f"{word} ({reasons.index(row['why_not']) + 1})"
    text, high = f"{100 * row['accuracy']:.1f}", row["accuracy_ci_high"]
    text = f"**{text}**" if row["like_best"] and row["radio"] else text
    if high is not None and (reach := 100 * (high - row["accuracy"])) >= 0.05:
        text += f" \N{PLUS-MINUS SIGN} {reach:.1f}"
    return text + " (diverged)" * bool(row["diverged_seeds"])


def _span(rows: Sequence[Row], key: str) -> str:
    values = [row[key] for row in rows if key in row]
    ends = (f"{float(f'{pick(values):.2g}'):g}" for pick in (min, max) if values)
    return " to ".join(dict.fromkeys(ends))


def _table(rows: Sequence[Row]) -> str:
    """A line a scheme. In each class, the one that is least far behind the best comes first."""
    titles, reasons, schemes = _titles(rows), list[str](), defaultdict[str, list[Row]](list)
    best = defaultdict[Any, float](float)
    for row in rows:
        schemes[row["scheme"]].append(row)
        best[column_of(row), class_of(row)] = max(
            best[column_of(row), class_of(row)], row.get("accuracy", 0)
        )

    def place(own: list[Row]) -> tuple[Any, ...]:
        gaps = [best[column_of(r), class_of(r)] - r["accuracy"] for r in own if "accuracy" in r]
        return not gaps, max(map(class_of, own)), statistics.fmean(gaps or [0])

    head = ["scheme", *map(_plain, titles.values()), "energy", "peak power", "bits", "pilots"]
    lines, last = [head, ["---"] * len(head)], ""
    for own in sorted(schemes.values(), key=place):
        if not any("like_best" in row or "why_not" in row for row in own):
            continue  # it only repeats others
        terms = max(own, key=class_of)
        if (
            name := _class_name(terms) if "limit" in terms else "no result" * bool(terms["radio"])
        ) != last:
            lines.append([f"*{(last := name)}*", *[""] * len(head[1:])])
        cells = {column_of(row): _accuracy(row, reasons) for row in own}
        shown = [cells.get(column, cells.get(("", None, None), "")) for column in titles]
        costs = [_span(own, key) for key in ("energy", "peak_power", "side_bits")]
        lines.append([_plain(terms["scheme"]), *shown, *costs, terms.get("pilots", "")])
    notes = (f"{number}. {_plain(reason)}\n" for number, reason in enumerate(reasons, 1))
    return "".join([*(f"| {' | '.join(line)} |\n" for line in lines), "\n" * bool(reasons), *notes])


def _figure(rows: Sequence[Row], references: Sequence[float]) -> plotting.Figure:
    """A panel for each column of the table, in its own order."""
    titles, classes = _titles(rows), sorted({class_of(row) for row in rows})
    longest = max(Counter(map(column_of, rows)).values())
    figure, panels = plotting.panels(len(titles), 2, (4.6, 0.8 + 0.16 * longest))
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        own = sorted(
            (r for r in rows if column_of(r) == column), key=lambda r: (class_of(r), -r["accuracy"])
        )
        for place, row in enumerate(own):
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
        axes.set_yticks(
            range(len(own)), [plotting.literal(r["scheme"].partition(" (")[0]) for r in own]
        )
        axes.set(title=plotting.literal(title), xlabel="accuracy", ylim=(len(own) - 0.4, -0.6))
    plotting.legend_below(figure, 4)
    return figure
