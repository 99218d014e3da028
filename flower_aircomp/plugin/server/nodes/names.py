"""How a message to the user names a node."""

from collections.abc import Mapping

from flwr.serverapp import Grid


def name_of(node: int, grid: Grid, reported: Mapping[int, int]) -> str:
    """A node by its client's `partition-id`, which our own grids know and others have `reported`.

    On a SuperLink the node's id stands too, since Flower's own logs have only that.
    """
    if hasattr(grid, "partition_id"):
        return f"client {grid.partition_id(node)}"
    if node in reported:
        return f"client {reported[node]} (node {node})"
    return f"node {node}"
