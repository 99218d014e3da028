"""A scheduler by gain, norm and age, against truncated channel inversion."""

import numpy as np

from flower_aircomp import compare
from flower_aircomp.transceivers import Design, Transceiver


class Aged(Transceiver):
    """The `count` clients with the most to tell invert their gains, at the first antenna."""

    name = "aged"
    needs_norms = True

    count: int = 5

    def decide(self, info):
        gains = info.estimates[:, :, 0]
        sizes = np.abs(gains).min(axis=1)
        ages = info.round - info.last_heard
        chosen = np.argsort(sizes * info.norms * ages)[-self.count :]
        level = sizes[chosen].min()
        precoders = np.zeros_like(gains)
        precoders[chosen] = level / gains[chosen]
        return Design(precoders, np.eye(1, info.estimates.shape[2]), level)


study = compare(
    {"transceiver": [Aged(), "inversion"], "seed": range(3)},
    code="analog",
    channel="rayleigh",
    snr_db=5,
    partition="dirichlet",
    num_server_rounds=15,
    runtime="inline",
    out="runs/own-scheme",
)
print(study.paired("transceiver=inversion").to_string())
labels = {"aged": "Mine", "inversion": "Truncated inversion"}
study.plot("round", "accuracy", spread="sd", labels=labels).savefig("own-scheme.pdf")
