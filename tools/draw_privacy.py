"""Measure and draw the figures of docs/privacy.md, with their data as CSV.

Usage: python tools/draw_privacy.py FOLDER
"""

import sys
from pathlib import Path
from typing import Any

from flower_aircomp import compare
from flower_aircomp.base.text import plotting

TASK: dict[str, Any] = {
    "dataset": "/usr/share/datasets/fashion-mnist",
    "runtime": "inline",
    "workers": 2,
}
TASK |= {"code": "analog:power=average", "evaluate_every": 100, "diagnostics": False}


def draw_privacy(folder: Path) -> None:
    """Accuracy against epsilon."""
    vary: Any = {
        "num-clients": [100, 1000],
        "privacy.multiplier": [1, 3, 10, 30],
        "seed": range(2),
    }
    runs = compare(
        vary, privacy="gaussian:clip=0.3", num_server_rounds=20, local_steps=5, **TASK
    ).runs
    figure, (axes,) = plotting.panels(1, 1, plotting.COLUMN)
    for index, (clients, own) in enumerate(runs.groupby("num-clients")):
        places, seeds = zip(*own.groupby(own["epsilon"].round(3))["accuracy"], strict=True)
        plotting.band(
            axes, places, seeds, plotting.line_style(index, index) | {"label": f"{clients} clients"}
        )
    axes.set(xlabel="epsilon after 20 rounds", ylabel="accuracy", xscale="log")
    axes.xaxis.set_major_formatter("{x:g}")
    plotting.legend_below(figure)
    figure.savefig(folder / "privacy.png")


def draw_attacks(folder: Path) -> None:
    """Accuracy against the share of attackers."""
    figure, panels = plotting.panels(3, 3, (2.6, 2.4), sharey=True)
    vary: Any = {
        "attack": ["flip:scale=5", "noise:scale=30", "labels"],
        "attack.share": [0, 0.05, 0.1, 0.2, 0.3, 0.4],
        "seed": range(3),
    }
    for index, (strategy, groups) in enumerate((("fedavg", 1), ("median", 5), ("median", 20))):
        own: Any = TASK | {
            "strategy": strategy,
            "groups": groups,
            "num_clients": 20,
            "dataset": "digits",
        }
        runs = compare(vary, snr_db=10, num_server_rounds=15, **own).runs
        label = f"{strategy}, groups={groups}: {runs['channel_uses'].max() / 1e3:,.0f}k uses"
        for axes, attack in zip(panels, vary["attack"], strict=True):
            axes.set(title=attack, xlabel="share of attackers")
            some = runs[runs["attack"].str.startswith(attack.partition(":")[0])]
            places, seeds = zip(*some.groupby("attack.share")["accuracy"], strict=True)
            plotting.band(axes, places, seeds, plotting.line_style(index, index) | {"label": label})
    panels[0].set_ylabel("accuracy")
    plotting.legend_below(figure)
    figure.savefig(folder / "attacks.png")


if __name__ == "__main__":
    with plotting.styled():
        draw_attacks(Path(sys.argv[1]))
        draw_privacy(Path(sys.argv[1]))
