"""Turns a spec into a cell."""

from flower_aircomp.base.specs import Named, build
from flower_aircomp.channels.cell import Disc, Distances, Given
from flower_aircomp.channels.layout import Layout

NO_CELL = "none"


class _NoCell(Named):
    """`snr-db` gives the SNR, and the channel's gains are all there is."""

    name = NO_CELL


CELLS: dict[str, type[Named]] = {
    kind.name: kind for kind in (_NoCell, Disc, Distances, Layout, Given)
}


def make_cell(spec: str) -> Named:
    """Build the cell that `spec` names."""
    return build("cell", spec, CELLS)
