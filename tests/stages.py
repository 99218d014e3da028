"""A user's stages that remember something, as a plugin."""

import numpy as np

from flower_aircomp.compression import Compression
from flower_aircomp.transceivers import Design, Transceiver


class Turns(Transceiver):
    """The two clients that have had the fewest turns invert their gains."""

    name = "turns"

    def decide(self, info):
        turns = info.state.setdefault("turns", {})
        info.state["rounds"] = info.state.get("rounds", 0) + 1
        clients, gains = info.clients.tolist(), info.estimates[:, :, 0]
        chosen = np.argsort([turns.get(client, 0) for client in clients], kind="stable")[:2]
        for row in chosen:
            turns[clients[row]] = turns.get(clients[row], 0) + 1
        level, precoders = np.abs(gains[chosen]).min(), np.zeros_like(gains)
        precoders[chosen] = level / gains[chosen]
        return Design(precoders, np.eye(1, info.estimates.shape[2]), level)


class Blend(Compression):
    """The receiver mixes in the mean of the round before."""

    name = "blend"

    def sent(self, count):
        return count

    def compress(self, values, window):
        return values

    def expand(self, mean, window):
        window.state["last"] = 0.75 * mean + 0.25 * window.state.get("last", 0)
        return window.state["last"]
