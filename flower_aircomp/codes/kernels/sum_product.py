"""Layered sum-product decoding modulo a prime, with a block in each vector lane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel
from flower_aircomp.codes.kernels.accumulate import Graph, Indices
from flower_aircomp.codes.kernels.lanes import (
    LANES,
    empty_rows,
    every,
    if_above,
    load,
    nearest,
    prefetch,
    store,
)

MOST_PASSES = 200
PATIENCE = 30
"""Passes without fewer broken checks, after which a block is given up."""
# Chances are kept above these, so that no product leaves float32's normal range.
LEAST_MESSAGE, LEAST_LIKELIHOOD = 1e-6, 1e-9
LEAST_VARIANCE = 0.06
"""Trusting the samples no further than this costs nothing, and leaves room for gain errors."""
_EDGES_AHEAD = 10
"""How early a symbol's beliefs are fetched, since they lie all over memory."""
_WORK_PARTS = 5

Rows = NDArray[np.float32]


def decode_words(graph: Graph, received: Rows, variance: float) -> tuple[Rows, int]:
    """The whole numbers behind the digits of each row, and how many rows did not converge.

    The digits of those are rounded one by one.
    """
    out, failed, base = np.rint(received[:, : graph.digits]), 0, graph.base
    samples, residues = empty_rows(graph.size), empty_rows(graph.size)
    beliefs, messages = empty_rows(graph.size * base), empty_rows(graph.symbols.size * base)
    work = empty_rows(_WORK_PARTS * base * np.diff(graph.starts).max())
    room = samples, beliefs, messages, residues, work
    samples[:] = 0  # for the lanes that hold no block
    tables = graph.starts, graph.symbols, graph.factors, tuple(range(base))
    sharpness = 1 / (2 * max(variance, LEAST_VARIANCE))
    for first in range(0, len(received), LANES):
        own = slice(first, first + LANES)
        failed += _decode(received[own], sharpness, *tables, *room, out[own])
    return out, failed


@inline
def _first_beliefs(samples: Rows, sharpness: float, field: Any, beliefs: Rows) -> None:
    """exp(-sharpness d^2) for the distance d to each residue, as (1 - x / 256)^256."""
    base, inverse = every(len(field)), every(1 / len(field))
    scale, least = every(sharpness / 256), every(LEAST_LIKELIHOOD ** (1 / 256))
    for symbol in range(len(samples)):
        for residue in range(len(field)):
            gap = load(samples, symbol) - every(residue)
            gap = gap - base * nearest(gap * inverse)
            chance = every(1) - scale * gap * gap
            chance = if_above(chance, least, chance, least)
            for _ in range(8):
                chance = chance * chance
            store(beliefs, symbol * len(field) + residue, chance)


@inline
def _convolve(work: Rows, left: int, right: int, target: int, field: Any) -> None:
    """The chances of a sum of two residues. Each of the three places is that of `base` rows."""
    base = len(field)
    for total in range(base):
        chance = load(work, left) * load(work, right + total)
        for first in range(1, base):
            chance = chance + load(work, left + first) * load(
                work, right + (total + base - first) % base
            )
        store(work, target + total, chance)


@inline
def _pass(
    starts: Indices,
    symbols: Indices,
    factors: Indices,
    field: Any,
    beliefs: Rows,
    messages: Rows,
    work: Rows,
    fresh: bool,
) -> None:
    """Each check in turn tells its symbols what the others in it imply."""
    base = len(field)
    part, floor = len(work) // _WORK_PARTS, every(LEAST_MESSAGE)
    told, terms, before, after, implied = 0, part, 2 * part, 3 * part, 4 * part
    for check in range(starts.size - 1):
        first, degree = starts[check], starts[check + 1] - starts[check]
        for i in range(degree):
            symbol, factor, total = symbols[first + i] * base, factors[first + i], every(0)
            coming = symbols[min(first + i + _EDGES_AHEAD, symbols.size - 1)] * base
            for residue in range(base):
                prefetch(beliefs, coming + residue)
                chance = load(beliefs, symbol + residue)
                if not fresh:
                    chance = chance / load(messages, (first + i) * base + residue)
                store(work, told + i * base + residue, chance)
                total = total + chance
            scale = every(1) / total
            for residue in range(base):
                chance = load(work, told + i * base + residue) * scale
                store(work, told + i * base + residue, chance)
                store(
                    work,
                    terms + i * base + np.uint32(factor * residue) % np.uint32(base),
                    chance + floor,
                )
        last = (degree - 1) * base
        for residue in range(base):
            store(work, before + residue, load(work, terms + residue))
            store(work, after + last + residue, load(work, terms + last + residue))
        for i in range(base, last, base):
            _convolve(work, before + i - base, terms + i, before + i, field)
            _convolve(work, after + last - i + base, terms + last - i, after + last - i, field)
        for i in range(degree):
            others = after + base if i == 0 else before + last - base
            if 0 < i < degree - 1:
                others = implied
                _convolve(work, before + (i - 1) * base, after + (i + 1) * base, others, field)
            symbol, opposite = symbols[first + i] * base, base - factors[first + i]
            for residue in range(base):
                message = load(work, others + np.uint32(opposite * residue) % np.uint32(base))
                store(messages, (first + i) * base + residue, message)
                store(beliefs, symbol + residue, message * load(work, told + i * base + residue))


@inline
def _broken_checks(
    starts: Indices, symbols: Indices, factors: Indices, field: Any, beliefs: Rows, residues: Rows
) -> Any:
    """Decide each symbol's residue, and count the checks that these break."""
    base, broken = len(field), every(0)
    for symbol in range(len(residues)):
        best, chosen = load(beliefs, symbol * base), every(0)
        for residue in range(1, base):
            chance = load(beliefs, symbol * base + residue)
            chosen = if_above(chance, best, every(residue), chosen)
            best = if_above(chance, best, chance, best)
        store(residues, symbol, chosen)
    for check in range(starts.size - 1):
        total = every(0)
        for edge in range(starts[check], starts[check + 1]):
            total = total + every(factors[edge]) * load(residues, symbols[edge])
        total = total - every(base) * nearest(total * every(1 / base))
        broken = broken + if_above(total * total, every(0.5), every(1), every(0))
    return broken


@kernel
def _decode(
    received: Rows,
    sharpness: float,
    starts: Indices,
    symbols: Indices,
    factors: Indices,
    field: Any,
    samples: Rows,
    beliefs: Rows,
    messages: Rows,
    residues: Rows,
    work: Rows,
    out: Rows,
) -> int:
    """`field` is a tuple of the residues, whose length the compiler knows.

    A block's answer is taken when it first keeps all checks, so it does not depend on the others.
    """
    blocks, base = len(received), len(field)
    for symbol in range(len(samples)):
        for block in range(blocks):
            samples[symbol, block] = received[block, symbol]
    _first_beliefs(samples, sharpness, field, beliefs)
    broken, fewest = np.empty((1, LANES), np.float32), np.full(blocks, np.inf)
    deadlines, open_blocks, failed = np.full(blocks, PATIENCE), blocks, 0
    for done in range(MOST_PASSES + 1):
        store(broken, 0, _broken_checks(starts, symbols, factors, field, beliefs, residues))
        for block in range(blocks):
            if deadlines[block] < 0:
                continue
            if broken[0, block] < 0.97 * fewest[block]:
                fewest[block], deadlines[block] = (
                    broken[0, block],
                    min(done + PATIENCE, MOST_PASSES),
                )
            if not broken[0, block]:
                for digit in range(out.shape[1]):
                    residue = residues[digit, block]
                    gap = (received[block, digit] - residue) * np.float32(1 / base)
                    out[block, digit] = residue + np.float32(base) * np.rint(gap)
            if not broken[0, block] or done == deadlines[block]:
                failed += broken[0, block] > 0
                deadlines[block], open_blocks = -1, open_blocks - 1
        if not open_blocks:
            break
        _pass(starts, symbols, factors, field, beliefs, messages, work, done == 0)
    return failed
