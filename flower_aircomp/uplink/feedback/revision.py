"""Keeping what clients carry right when the weights change.

A client puts its carry into its update before anyone knows the round's weights. Once the offers
show them, the clients whose carry no longer fits prepare their updates again.
"""

import math
from collections.abc import Mapping

from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.offers import Offers

_WEIGHT_KEPT = 0.9
"""A reference follows a weight that keeps at least this share, as it follows the update."""


def shares_of(weights: Mapping[int, float]) -> dict[int, float]:
    """Return each client's share of the total weight."""
    total = sum(weights.values())
    return {client: weight / total for client, weight in weights.items()}


def residual_factors(before: Mapping[int, float], now: Mapping[int, float]) -> dict[int, float]:
    """Return the factor on the residual of each client whose share of the weight has changed.

    With that factor, a residual counts in the mean with the share that it had when it arose.
    """
    factors = {client: before.get(client, share) / share for client, share in now.items()}
    return {client: factor for client, factor in factors.items() if not math.isclose(factor, 1)}


def has_lost_weight(references: References, weights: Mapping[int, float]) -> bool:
    """Whether a client's reference holds more weight than the client has now.

    The server cannot take one reference out of its sum, so all must then start again from zero.
    """
    held = references.weights
    return any(weights[client] < _WEIGHT_KEPT * held[client] for client in weights.keys() & held)


def offered_weights(offers: Offers) -> dict[int, float]:
    """Return the weights of all clients that made an offer, also where that is 0."""
    return dict.fromkeys(offers.idle, 0.0) | offers.weights
