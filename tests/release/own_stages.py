"""A user's stages, as the manual of 0.4 teaches them. Never change them."""

import numpy as np

from flower_aircomp.channels import Channel
from flower_aircomp.compression import Compression
from flower_aircomp.transceivers import Design, Transceiver


class Strongest(Transceiver):
    """The strongest `share` of the clients invert their gains at the first antenna."""

    name = "strongest"

    share: float = 0.8

    def design(self, estimates, weights, noise):
        gains = estimates[:, :, 0]
        sizes = np.abs(gains).min(axis=1, keepdims=True)
        level = np.sort(sizes, axis=None)[-max(1, round(self.share * len(sizes)))]
        combiner = np.eye(1, estimates.shape[2]) / level
        return Design(np.where(sizes >= level, level / gains, 0), combiner)


class Nakagami(Channel):
    """Fading that is the milder the larger `m` is."""

    name = "nakagami"

    m: float = 2.0

    def gains(self, rng, server_round, client):
        return np.sqrt(rng.gamma(self.m, 1 / self.m)) * np.exp(2j * np.pi * rng.random())


class Every(Compression):
    """Every n-th value, from a random first one."""

    name = "every"

    n: int = 4

    def sent(self, count):
        return -(-count // self.n)

    def compress(self, values, window):
        padded = np.pad(values, (0, -values.size % self.n))
        return padded[window.generator("first").integers(self.n) :: self.n]

    def expand(self, mean, window):
        out = np.zeros(mean.size * self.n, np.float32)
        out[window.generator("first").integers(self.n) :: self.n] = mean * self.n
        return out[: window.count]
