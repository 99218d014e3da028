"""One thread, frame by frame as in a round; medians of 7."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from benchmarks import baselines
from benchmarks.timing import medians, report
from flower_aircomp.base.numerics.streams import normal, stream_key
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.builtin.balanced import Balanced
from flower_aircomp.codes.builtin.ldpc import Ldpc
from flower_aircomp.codes.builtin.nested import Nested
from flower_aircomp.codes.builtin.trellis import Trellis
from flower_aircomp.codes.kernels.sum_product import decode_words
from flower_aircomp.compression import Window, make_compression
from flower_aircomp.lattices.construction_a import widest_code
from flower_aircomp.uplink.layout import FRAME_SAMPLES, update_frames

rng = np.random.default_rng(0)
UPDATE = rng.uniform(-1, 1, 11_000_000).astype(np.float32)


def _each(count: int, *seconds: float) -> str:
    return " against ".join(f"{one / count * 1e9:.2f} ns" for one in seconds)


def _encoding(code: Code, count: int) -> Callable[[], None]:
    def encode() -> None:
        for frame in update_frames(code, Frame(count, invited=10)):
            code.encode(UPDATE[frame.start : frame.start + frame.count], frame)

    return encode


def _balanced() -> None:
    count = UPDATE.size
    ours, copy, plain = medians(
        _encoding(Balanced(), count), UPDATE.copy, lambda: baselines.balanced(UPDATE, rng)
    )
    report("balanced encode / a copy of the update", ours / copy, "<= 2", _each(count, ours, copy))
    report("NumPy / balanced encode", plain / ours, ">= 30", _each(count, plain, ours))


def _rotation() -> None:
    rotate = make_compression("rotate")

    def turn() -> None:
        for window, _ in rotate.windows(Window(UPDATE.size)):
            rotate.compress(UPDATE[window.start : window.start + window.count], window)

    ours, copy = medians(turn, UPDATE.copy)
    report("rotate / a copy of the update", ours / copy, "<= 6", _each(UPDATE.size, ours, copy))


def _noise() -> None:
    key, tensor, frames = stream_key(0, "noise"), torch.empty(FRAME_SAMPLES), 20
    ours, theirs = medians(
        lambda: sum(normal(key, i * FRAME_SAMPLES, FRAME_SAMPLES).size for i in range(frames)),
        lambda: sum(tensor.normal_().numel() for _ in range(frames)),
    )
    report(
        "torch normal_ / noise", theirs / ours, ">= 1", _each(frames * FRAME_SAMPLES, theirs, ours)
    )


def _nested() -> None:
    points = rng.normal(scale=50, size=(2**18, 2))
    small, large = widest_code("a2", 29, 1), widest_code("a2", 24001, 1)
    few, many = medians(lambda: small.decode(points), lambda: large.decode(points))
    report(
        "closest point, p = 24,001 / p = 29", many / few, "<= 1.5", _each(len(points), many, few)
    )

    code, count = Nested(), 2**22
    whole = Frame(count, invited=10)
    lattices = code.construction(whole)
    ours, plain = medians(
        _encoding(code, count), lambda: baselines.nested(UPDATE[:count], lattices, rng)
    )
    report("NumPy / nested encode", plain / ours, ">= 10", _each(count, plain, ours))

    frames, total = update_frames(code, replace(whole, senders=range(10))), np.zeros((count, 2))
    ours, plain = medians(
        lambda: sum(code.dithers(frame).size for frame in frames),
        lambda: [
            np.add(total, baselines.dither(count, lattices, rng), out=total) for _ in range(10)
        ],
    )
    report("NumPy / dither removal a client", plain / ours, ">= 10", _each(10 * count, plain, ours))


def _trellis() -> None:
    code, blocks, length = Trellis().convolutional, 1024, 512
    received = normal(stream_key(0, "noise"), 0, blocks * code.uses(length), 0.4).reshape(
        blocks, -1
    )
    tables = (code.following, code.parity, code.parity_places(length))
    differing = (
        code.decode(received, length) != baselines.viterbi(received, *tables, length)
    ).mean()
    if differing > 1e-4:
        raise AssertionError("The two Viterbi decoders disagree.")
    ours, scalar = medians(
        lambda: code.decode(received, length), lambda: baselines.viterbi(received, *tables, length)
    )
    report(
        "scalar Viterbi / trellis decode", scalar / ours, ">= 5", _each(blocks * 256, scalar, ours)
    )


def _ldpc() -> None:
    graph, blocks = Ldpc().graph(8192), 32
    tables = graph.starts, graph.symbols, graph.factors, tuple(range(graph.base))

    def noisy(snr_db: float) -> tuple[NDArray[np.float32], float]:
        variance = 4 * 10 ** (-snr_db / 10)
        noise = normal(stream_key(0, "noise"), 0, blocks * graph.size, variance**0.5)
        return noise.reshape(blocks, -1), variance

    (words, variance), quiet, count = noisy(12.5), noisy(20), blocks * graph.digits // 2
    if (
        decode_words(graph, words, variance)[0].any()
        or baselines.sum_product(words[0], variance, *tables).any()
    ):
        raise AssertionError("A decoder is wrong.")
    ours, scalar, easy = medians(
        lambda: decode_words(graph, words, variance),
        lambda: [baselines.sum_product(word, variance, *tables) for word in words],
        lambda: decode_words(graph, *quiet),
    )
    report("scalar / ldpc decode at 12.5 dB", scalar / ours, ">= 8", _each(count, scalar, ours))
    report("ns a value for ldpc decode at 20 dB", easy / count * 1e9, "<= 100", "")


def main() -> None:
    """Time each kernel."""
    torch.set_num_threads(1)
    _balanced()
    _rotation()
    _noise()
    _nested()
    _trellis()
    _ldpc()
