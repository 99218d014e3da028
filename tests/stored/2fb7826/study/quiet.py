from pathlib import Path

from backoff import FACTOR

from flower_aircomp.transceivers import Design, Transceiver


class Quiet(Transceiver):
    name = "quiet"

    def design(self, estimates, weights, noise):
        level = FACTOR * float((Path(__file__).parent / "level.txt").read_text())
        return Design(level, 1.0, amplitude=level)
