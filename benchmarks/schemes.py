"""A round of each named scheme against one of `analog`, and the search for whole numbers."""

import warnings
from functools import partial

import numpy as np

from benchmarks.timing import medians, report
from flower_aircomp import AirComp
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.transceivers import RoundInfo, make_transceiver

_CHANNELS = {
    "cotaf": "rayleigh",
    "baa": "rayleigh:subcarriers=1024",
    "obda": "rayleigh:subcarriers=1024",
    "gbma": "rayleigh",
    "cao": "rayleigh",
    "cao-long-term": "rayleigh",
    "yang": "rayleigh:antennas=6",
    "ris-fl": "rayleigh:antennas=5,surface=40",
    "fedcpu": "rayleigh:antennas=32",
    "reed": "rayleigh:subcarriers=1024",
}


def _rounds() -> None:
    updates = np.random.default_rng(0).standard_normal((20, 1_000_000), np.float32)
    for scheme, channel in _CHANNELS.items():
        named = AirComp(scheme=scheme, channel=channel, seed=0)
        analog = AirComp(code="analog", transceiver="weakest", channel=channel, seed=0)
        ours, baseline = medians(
            partial(named.aggregate, updates), partial(analog.aggregate, updates)
        )
        detail = f"{ours * 1e3:.0f} ms against {baseline * 1e3:.0f} ms"
        report(f"{scheme} over {channel}", ours / baseline, "<= 1.5", detail)


def _search() -> None:
    transceiver = make_transceiver("mmse:integers=true")
    channel = make_channel("rayleigh:antennas=32")
    for snr_db in (0, 15, 30):
        seconds = []
        for number in range(1, 21):
            gains, _ = draw_links(channel, 0, number, range(30))
            info = RoundInfo(np.arange(30), gains, np.ones(30), noise=10 ** (-snr_db / 10))
            seconds += medians(partial(transceiver.decide, info), repeats=3)
        what = f"the search for 30 clients at {snr_db} dB, over 50 ms"
        report(what, max(seconds) / 0.05, "<= 1", f"{max(seconds) * 1e3:.1f} ms in the worst fade")


def main() -> None:
    """Twenty clients send a million values each. Under `weakest`, all of the baseline's do."""
    warnings.simplefilter("ignore")
    _rounds()
    _search()
