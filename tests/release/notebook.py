"""A notebook's cell with a class of its own. Its run by 0.3 is in tests/stored."""

import numpy as np

from flower_aircomp import compare
from flower_aircomp.transceivers import Design, Transceiver

LEVELS = {"low": np.array([0.5, 0.25])}


class Half(Transceiver):
    name = "half"

    def design(self, estimates, weights, noise):
        return Design(LEVELS["low"][0], 2.0)


if __name__ == "__main__":
    settings = {"code": "analog", "num_clients": 2, "num_server_rounds": 1, "runtime": "inline"}
    compare({"seed": [0]}, transceiver=Half(), out="notebook", **settings)
