"""A ranking as tables and as a figure."""

import re
from collections.abc import Sequence
from pathlib import Path

from flower_aircomp.base import plotting
from flower_aircomp.base.tables import to_csv
from flower_aircomp.experiments.ranking.rank import Row
from flower_aircomp.recording.files import write_text


def write_ranking(rows: Sequence[Row], out: Path) -> str:
    """Write ranking.csv, .md, .png and .pdf, and return the Markdown."""
    radios = dict.fromkeys(row["radio"] for row in rows)
    text = "\n".join(
        _table(radio, [row for row in rows if row["radio"] == radio]) for radio in radios
    )
    write_text(out / "ranking.md", text)
    write_text(out / "ranking.csv", to_csv(rows))
    if scored := [row for row in rows if "accuracy" in row]:
        with plotting.styled():
            figure = _figure(scored)
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"ranking.{suffix}")
    return text


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", " ".join(text.split()))


def _accuracy(row: Row) -> str:
    if "accuracy" not in row:
        return "no round"
    spread = (row["accuracy_max"] - row["accuracy_min"]) / 2
    beside = f" \N{PLUS-MINUS SIGN} {100 * spread:.1f}" * (spread >= 0.0005)
    return f"{100 * row['accuracy']:.1f}{beside}"


def _table(radio: str, rows: Sequence[Row]) -> str:
    """A line a scheme, the best on average first. Costs are those of the largest budget."""
    snrs, budgets = (list(dict.fromkeys(row[key] for row in rows)) for key in ("snr_db", "budget"))
    found = {(row["scheme"], row["snr_db"], row["budget"]): row for row in rows}
    scores: dict[str, float] = {}
    for row in rows:
        if "accuracy" in row:
            scores[row["scheme"]] = scores.get(row["scheme"], 0) + row["accuracy"]
    head = ["scheme", *(f"{snr:g} dB, {budget:g} uses" for snr in snrs for budget in budgets)]
    head += ["rounds", "uses", "energy", "MSE (dB)"]
    lines = [head, ["---"] * len(head)]
    for name in sorted(scores, key=scores.__getitem__, reverse=True):
        last = [row for snr in snrs if "accuracy" in (row := found[name, snr, max(budgets)])]
        costs = [
            " / ".join(dict.fromkeys(format(row[key], form) for row in last))
            for key, form in (
                ("rounds", "z.0f"),
                ("uses", ".1f"),
                ("energy", ".3g"),
                ("mse_db", "z.0f"),
            )
        ]
        lines.append(
            [_plain(name), *(_accuracy(found[name, s, b]) for s in snrs for b in budgets), *costs]
        )
    refused: dict[str, list[str]] = {}
    for name, reason in {
        r["scheme"]: r["why_not"] for r in rows if r["scheme"] not in scores
    }.items():
        refused.setdefault(reason, []).append(name)
    notes = [
        f"\nCannot work: {_plain('; '.join(names))}. {_plain(why)}\n"
        for why, names in refused.items()
    ]
    return f"### {_plain(radio)}\n\n" + "".join(
        [*(f"| {' | '.join(line)} |\n" for line in lines), *notes]
    )


def _figure(rows: Sequence[Row]) -> plotting.Figure:
    radios, names = (list(dict.fromkeys(row[key] for row in rows)) for key in ("radio", "scheme"))
    figure, panels = plotting.panels(len(radios), 3, (2.6, 1 + 0.2 * len(names)), sharey=True)
    for axes, radio in zip(panels, radios, strict=True):
        own = [row for row in rows if row["radio"] == radio]
        snrs = list(dict.fromkeys(row["snr_db"] for row in own))
        for row in own:
            index, full = snrs.index(row["snr_db"]), row["budget"] == max(r["budget"] for r in rows)
            style = plotting.line_style(index, 0)
            style["linestyle"] = "none"
            place = names.index(row["scheme"]) + 0.36 * (index - (len(snrs) - 1) / 2)
            label = f"{plotting.literal(radio)}, {row['snr_db']:g} dB, {row['budget']:g} uses"
            style["markerfacecolor"] = style["color"] if full else "white"
            axes.plot(row["accuracy"], place, label=label, **style)
            axes.hlines(place, row["accuracy_min"], row["accuracy_max"], style["color"], lw=0.8)
        axes.set(title=plotting.literal(radio), xlabel="accuracy", xlim=(0, 1))
    panels[0].set_yticks(range(len(names)), map(plotting.literal, names))
    panels[0].set_ylim(len(names) - 0.4, -0.6)
    plotting.legend_below(figure, 6)
    return figure
