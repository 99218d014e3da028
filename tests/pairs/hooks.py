"""A user's stages, one for each hook."""

import numpy as np

from flower_aircomp.compression import Compression
from flower_aircomp.impairments import Impairment
from flower_aircomp.transceivers import Design, Transceiver


class Rising(Compression):
    """The half of the values whose priority is highest. It rises with age and the last mean."""

    name = "rising"
    window_size = 128

    def sent(self, count):
        return -(-count // 2)

    def share(self, mean, state):
        if mean is None:
            return {}
        state["priority"] = state.get("priority", 0) + 0.01 + np.abs(mean)
        chosen = np.argsort(-state["priority"], kind="stable")[: self.sent(mean.size)]
        state["priority"][chosen] = 0
        return {"chosen": chosen.astype(np.uint8)}

    def _chosen(self, window):
        return window.shared.get("chosen", np.arange(self.sent(window.count)))

    def select(self, values, window):
        return self.expand(self.compress(values, window), window)

    def compress(self, values, window):
        return values[self._chosen(window)]

    def expand(self, mean, window):
        values = np.zeros(window.count, np.float32)
        values[self._chosen(window)] = mean
        return values


class Chance(Transceiver):
    """Each client is chosen with the probability `p`, and arrives with the gain 1 / p."""

    name = "chance"

    p: float = 0.7
    divides: bool = True

    @property
    def equalizes(self):
        return False

    def decide(self, info):
        gains = info.estimates[:, :, 0]
        level = np.abs(gains).min()
        is_chosen = info.rng.random((len(gains), 1)) < self.p
        first_antenna = np.eye(1, info.estimates.shape[2])
        divisor = info.weights.sum() if self.divides else None
        return Design(is_chosen * level / gains, first_antenna, level * self.p, divisor=divisor)


class Ripple(Impairment):
    """A gain error on each symbol, and a receiver that adds half its noise again."""

    name = "ripple"

    depth: float = 0.01

    def transmit(self, symbols, info):
        return symbols * (1 + self.depth * info.rng.normal(size=symbols.size))

    def receive(self, samples, info):
        return samples + info.rng.normal(0, np.sqrt(info.noise / 2), samples.size)
