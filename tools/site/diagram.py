"""Mermaid's sequence diagrams as SVG, so that the site needs no script to show them."""

import html
import re
import textwrap

_COLUMN, _MARGIN, _LINE = 290, 100, 16


def sequence_diagram(source: str) -> str:
    """Of participants, arrows and notes. Any other line is an error."""
    places, parts, y = dict[str, int](), list[str](), 24

    def write(x: float, text: str, width: int) -> int:
        lines = textwrap.wrap(text, width)
        for index, line in enumerate(lines):
            parts.append(f'<text x="{x}" y="{y + index * _LINE}">{html.escape(line)}</text>')
        return len(lines) * _LINE

    for line in map(str.strip, source.strip().splitlines()[1:]):
        if found := re.fullmatch(r"participant (\w+) as (.*)", line):
            places[found[1]] = _MARGIN + _COLUMN * len(places)
            parts.append(
                f'<text x="{places[found[1]]}" y="16" font-weight="bold">{found[2]}</text>'
            )
        elif found := re.fullmatch(r"(\w+)->>(\w+): (.*)", line):
            start, end, y = places[found[1]], places[found[2]], y + 26
            y += write(min(start, end) + _COLUMN / 2, found[3], 42) - 8
            back = 9 if start > end else -9
            arrow = f"M{start} {y}H{end}m{back} -4L{end} {y}l{back} 4"
            parts.append(f'<path d="{arrow}" stroke="#0072B2" fill="none"/>')
        elif found := re.fullmatch(r"Note over (\w+): (.*)", line):
            y += 26
            y += write(places[found[1]] + _COLUMN / 2, found[2], 42)
        else:
            raise ValueError(f"The diagram's line {line!r} is not understood.")
    lives = "".join(f'<path d="M{x} 26V{y}" stroke="#aaa"/>' for x in places.values())
    box = f"0 0 {max(places.values()) + _MARGIN} {y + 4}"
    style = 'font-size="13" text-anchor="middle" role="img" aria-label="A sequence diagram"'
    return f'<div><svg class="diagram" viewBox="{box}" {style}>{lives}{"".join(parts)}</svg></div>'
