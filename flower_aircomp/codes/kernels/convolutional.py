"""Systematic recursive convolutional codes over a prime field, and their Viterbi decoder."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel

Table = NDArray[np.int64]

# Blocks decoded side by side, one in each vector lane.
_LANES = 128
# A path's cost is an int32 in units of 2**-18. Its three lowest bits hold the branch that it came
# by, so that one minimum both compares paths and records the choice.
_COST_UNIT = 2.0**18
_UNREACHED = 2**29


class Convolutional:
    """A systematic recursive convolutional code. For the inputs u, and modulo the base:

        w[t]      = u[t] + feedback . (w[t-1], w[t-2], ...)
        parity[t] = taps . (w[t], w[t-1], ...)

    Every `stride`-th parity symbol is sent. A block ends with `memory` steps that bring the state
    back to zero, whose inputs and parities are all sent. Its signal is its inputs, tail included,
    and then its parities; all are residues centred on zero.
    """

    def __init__(
        self, base: int, feedback: tuple[int, ...], taps: tuple[int, ...], stride: int
    ) -> None:
        self.base = base
        self.memory = len(feedback)
        self.stride = stride
        states = np.arange(base**self.memory)
        past = states[:, None] // base ** np.arange(self.memory) % base
        newest = (np.arange(base) + (past @ feedback)[:, None]) % base
        # These two are indexed by state and input.
        self.following = (states[:, None] * base + newest) % len(states)
        self.parity = (taps[0] * newest + (past @ taps[1:])[:, None]) % base
        self._closing = np.argmin(newest, axis=1)
        # These three are indexed by state and by the branch that arrives there.
        arrivals = np.argsort(self.following, axis=None, kind="stable").reshape(-1, base)
        self.sources, self.inputs = np.divmod(arrivals, base)
        self.labels = self.inputs * base + self.parity.reshape(-1)[arrivals]

    def parity_places(self, length: int) -> Table:
        """Return where each step's parity stands in a block of `length` inputs; -1 if dropped."""
        steps = np.arange(length + self.memory)
        sent = (steps % self.stride == 0) | (steps >= length)
        return np.where(sent, len(steps) + np.cumsum(sent) - 1, -1)

    def uses(self, length: int) -> int:
        """Return how many symbols a block of `length` inputs takes."""
        if not length:
            return 0
        parities = -(-length // self.stride)  # rounded up
        return length + parities + 2 * self.memory

    def encode(self, blocks: NDArray[np.int8]) -> NDArray[np.int8]:
        """Encode blocks of shape (count, length)."""
        length = blocks.shape[1]
        out = np.empty((len(blocks), self.uses(length)), np.int8)
        _encode(blocks, self.following, self.parity, self._closing, self.parity_places(length), out)
        return out

    def decode(self, received: NDArray[np.float32], length: int) -> NDArray[np.float32]:
        """Return the inputs' part of the point of C + base Z^n closest to each received block."""
        out = np.empty((len(received), length), np.float32)
        places = self.parity_places(length)
        for first in range(0, len(received), _LANES):
            group = np.ascontiguousarray(received[first : first + _LANES].T)
            choices = _search(group, self.sources, self.labels, places)
            inputs = _trace(group, choices, self.sources, self.inputs)
            out[first : first + _LANES] = inputs[:length].T
        return out


@kernel
def _encode(
    blocks: NDArray[np.int8],
    following: Table,
    parity: Table,
    closing: Table,
    places: Table,
    out: NDArray[np.int8],
) -> None:
    base = following.shape[1]
    for block in range(blocks.shape[0]):
        state = 0
        for step in range(places.size):
            symbol = blocks[block, step] if step < blocks.shape[1] else closing[state]
            residue = symbol + base * (symbol < 0)
            out[block, step] = residue - base * (2 * residue > base)
            if places[step] >= 0:
                check = parity[state, residue]
                out[block, places[step]] = check - base * (2 * check > base)
            state = following[state, residue]


@kernel
def _measure(samples: NDArray[np.float32], costs: NDArray[np.int32]) -> None:
    """Write each sample's squared distance, modulo the base, from each residue."""
    base = np.float32(costs.shape[0])
    inverse = np.float32(1) / base
    for residue in range(costs.shape[0]):
        for lane in range(samples.size):
            gap = samples[lane] - np.float32(residue)
            gap = min(abs(gap - base * np.rint(gap * inverse)), base)
            costs[residue, lane] = np.int32(gap * gap * np.float32(_COST_UNIT / 8)) << 3


@kernel
def _search(
    received: NDArray[np.float32], sources: Table, labels: Table, places: Table
) -> NDArray[np.uint8]:
    """Run Viterbi's forward pass on blocks in columns: the best branch into each state and step."""
    states, base = sources.shape
    lanes = received.shape[1]
    choices = np.empty((places.size, states, lanes), np.uint8)
    paths = np.full((states, lanes), _UNREACHED, np.int32)
    paths[0] = 0
    best = np.empty((states, lanes), np.int32)
    inputs = np.empty((base, lanes), np.int32)
    parities = np.empty((base, lanes), np.int32)
    branches = np.empty((base * base, lanes), np.int32)
    for step in range(places.size):
        _measure(received[step], inputs)
        if places[step] >= 0:
            _measure(received[places[step]], parities)
        else:
            parities[:] = 0
        for label in range(base * base):
            symbol, check = divmod(label, base)
            for lane in range(lanes):
                # Costs are kept relative to the zero state's, or they would overflow.
                branches[label, lane] = (
                    inputs[symbol, lane] + parities[check, lane] - paths[0, lane]
                )
        for state in range(states):
            target = best[state]
            path = paths[sources[state, 0]]
            cost = branches[labels[state, 0]]
            for lane in range(lanes):
                target[lane] = path[lane] + cost[lane]
            for branch in range(1, base, 2):  # two at a time: the base is odd
                path = paths[sources[state, branch]]
                cost = branches[labels[state, branch]]
                next_path = paths[sources[state, branch + 1]]
                next_cost = branches[labels[state, branch + 1]]
                for lane in range(lanes):
                    by_branch = np.int32(path[lane] + cost[lane] + branch)
                    by_next_branch = np.int32(next_path[lane] + next_cost[lane] + branch + 1)
                    target[lane] = min(target[lane], min(by_branch, by_next_branch))
        flat = best.reshape(-1)
        kept = paths.reshape(-1)
        chosen = choices[step].reshape(-1)
        for i in range(flat.size):
            cost_and_branch = flat[i]
            kept[i] = cost_and_branch & ~7
            chosen[i] = cost_and_branch & 7
    return choices


@kernel
def _trace(
    received: NDArray[np.float32], choices: NDArray[np.uint8], sources: Table, inputs: Table
) -> NDArray[Any]:
    """Walk back from the zero state, and lift each residue to the integer nearest its sample."""
    steps, _, lanes = choices.shape
    base = np.float32(sources.shape[1])
    out = np.empty((steps, lanes), np.float32)
    states = np.zeros(lanes, np.uint64)
    for step in range(steps - 1, -1, -1):
        for lane in range(lanes):
            state = states[lane]
            branch = choices[step, state, lane]
            out[step, lane] = inputs[state, branch]
            states[lane] = sources[state, branch]
        for lane in range(lanes):
            out[step, lane] += base * np.rint((received[step, lane] - out[step, lane]) / base)
    return out
