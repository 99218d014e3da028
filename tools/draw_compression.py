"""The figure of docs/compression.md. Usage: python tools/draw_compression.py FOLDER

It trains for about ten minutes on two cores, and goes on where it stopped.
"""

import sys
from pathlib import Path

import numpy as np

from flower_aircomp import compare
from flower_aircomp.base.text import plotting

CONFIG = Path(__file__).parents[1] / "examples/compression.toml"


def main() -> None:
    """Train, print the final accuracies, and draw them against the channel uses."""
    groups = compare(config=CONFIG, workers=1).groups
    # The rival sends whole updates, in as few rounds as cost the same.
    longer = {"code": "balanced", "compression": "none", "num_server_rounds": 2, "local_steps": 600}
    groups += compare({}, None, config=CONFIG, workers=1, **longer).groups  # type: ignore[arg-type]
    with plotting.styled():
        figure, panels = plotting.panels(2, 2, plotting.COLUMN, sharey=True)
        for axes, partition in zip(panels, ("iid", "dirichlet"), strict=True):
            axes.set(title=partition.replace("dirichlet", "Dirichlet 0.3").replace("iid", "IID"))
            own = [group for group in groups if group.runs[0].settings["partition"] == partition]
            for index, group in enumerate(own, -1):
                settings, seeds = group.runs[0].settings, group.outcomes("accuracy")
                label = f"{settings['compression']}, {settings['num-server-rounds']} rounds"
                print(partition, settings["code"], label, seeds)
                if settings["code"] == "none":
                    plotting.level(
                        axes, seeds, plotting.reference_style() | {"label": "no channel"}
                    )
                    continue
                uses = np.cumsum(group.series("aircomp-channel-uses")[0])
                style = plotting.line_style(index, index) | {"label": label}
                plotting.band(axes, uses, group.series("accuracy").T, style)
            axes.set(xscale="log", xlabel="real channel uses", ylim=(0.6, 0.88))
        panels[0].set_ylabel("accuracy")
        plotting.legend_below(figure, 5)
        figure.savefig(Path(sys.argv[1], "compression.png"))


if __name__ == "__main__":
    main()
