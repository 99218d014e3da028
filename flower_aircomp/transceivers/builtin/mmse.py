"""The linear receiver of least error, for clients that know no gains."""

import numpy as np

from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import ExpectedGainNotOne
from flower_aircomp.base.specs import Switch
from flower_aircomp.channels.channel import Channel, draw_paths
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver
from flower_aircomp.transceivers.whole_numbers import best_combination

_LEAST_MEAN_GAIN = 0.7
_LEAST_POWER = 1e-12
_LEAST_NOISE = 1e-10
"""Relative to the mean power gain. It keeps the matrices invertible when the noise is off."""


class Mmse(Transceiver):
    """Clients send without knowing their gains, and the server's antennas equalize the sum.

    Every precoder is 1. With a column of H for each client, the signals' powers on the diagonal of
    P, and the wanted coefficients a, each subcarrier has the combiner

        m = (H P H^H + P_N I)^-1 H P a

    Under `analog` the clients report their powers, so a round takes two steps. Other signals are
    taken to have the power 1. With fewer antennas than clients, much interference remains, and the
    mean shrinks by about antennas / clients.

    Parameters
    ----------
    integers : bool, default False
        Whether the server searches for the coefficients of 1 to 3 that it can decode best, in place
        of a = 1. A whole-number combination of lattice points is a lattice point, so the lattice
        codes decode it exactly. The mean then has the weights a_k w_k.

    Examples
    --------
    >>> estimates = np.array([[[1.0]], [[2.0]]])
    >>> info = RoundInfo(np.arange(2), estimates, np.ones(2), noise=1e-4)
    >>> Mmse(integers=True).decide(info).coefficients.tolist()
    [1, 2]
    """

    name = "mmse"
    needs_powers = True

    integers: Switch = False

    @property
    def informs_clients(self) -> bool:
        return False

    @property
    def multiplies(self) -> bool:
        return self.integers

    def warnings_on(self, channel: Channel, seed: int, clients: int) -> list[RunWarning]:
        """With independent phases and no noise, the mean gain is antennas / clients."""
        gains, _ = draw_paths(channel, seed, 1, [])
        mean_gain = gains.direct.shape[2] / clients
        if channel.uniform_phase and mean_gain < _LEAST_MEAN_GAIN:
            return [ExpectedGainNotOne(self.spec, mean_gain)]
        return []

    def decide(self, info: RoundInfo) -> Design:
        roots = np.sqrt(np.maximum(info.powers, _LEAST_POWER))
        gains = info.whole().transpose(1, 2, 0) * roots
        noise = max(info.value_noise, _LEAST_NOISE * np.mean(np.abs(gains) ** 2)) or 1.0
        adjoints = gains.conj().swapaxes(1, 2)
        _, antennas, clients = gains.shape
        coefficients = np.ones(clients, np.int64)
        if self.integers:
            errors = np.linalg.inv(np.eye(clients) + adjoints @ gains / noise)
            coefficients = best_combination(errors.real.mean(axis=0))
        wanted = (roots * coefficients)[:, None]
        # The two forms are equal, and each inverts the smaller matrix.
        if antennas <= clients:
            combiner = np.linalg.solve(gains @ adjoints + noise * np.eye(antennas), gains @ wanted)
        else:
            combiner = gains @ np.linalg.solve(adjoints @ gains + noise * np.eye(clients), wanted)
        return Design(1, combiner[:, :, 0], coefficients=coefficients if self.integers else None)
