"""The global random generators of Python, NumPy and torch, which apps seed and draw from."""

import contextlib
import importlib
import random
import sys
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

States = dict[str, Any]


def get_states() -> States:
    """Return the states of the generators whose libraries are loaded, as plain data and arrays."""
    version, words, spare = random.getstate()
    states: States = {"random": (version, array("I", words).tobytes(), spare)}
    states["numpy"] = np.random.get_state(legacy=False)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        states["torch"] = torch.get_rng_state().numpy()
        for name, (backend, index) in _accelerators(torch).items():
            states[name] = backend.get_rng_state(index).numpy()
    return states


def _accelerators(torch: Any) -> dict[str, tuple[Any, int]]:
    """Return the backend and the index of each device in use. Asking others would start them."""
    in_use = {
        "cuda": torch.cuda.is_initialized(),
        "xpu": torch.xpu.is_initialized(),
        "mps": torch.backends.mps.is_available(),
    }
    backends = {kind: getattr(torch, kind) for kind in in_use if in_use[kind]}
    return {
        f"{kind}:{index}": (backend, index)
        for kind, backend in backends.items()
        for index in range(backend.device_count())
    }


def set_states(states: States) -> None:
    """Put back what `get_states` gave, or a part of it."""
    if "random" in states:
        version, words, spare = states["random"]
        random.setstate((version, tuple(array("I", words)), spare))
    if "numpy" in states:
        np.random.set_state(states["numpy"])  # noqa: NPY002
    if "torch" in states:
        torch = importlib.import_module("torch")
        torch.set_rng_state(torch.from_numpy(states["torch"]))
        saved = [name for name in states if ":" in name]
        if _accelerators(torch).keys() - saved:
            # A device that has come into use since then starts from torch's seed, as it did.
            torch.manual_seed(torch.initial_seed())
            torch.set_rng_state(torch.from_numpy(states["torch"]))
        for name in saved:
            kind, index = name.split(":")
            getattr(torch, kind).set_rng_state(torch.from_numpy(states[name]), int(index))


def reseed() -> None:
    """Seed the generators from the system, as in a new process."""
    random.seed()
    np.random.seed()  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.seed()
        if _accelerators(torch):
            torch.seed()


@contextlib.contextmanager
def undisturbed() -> Iterator[None]:
    """Keep what is drawn in this context from changing the draws after it."""
    states = get_states()
    try:
        yield
    finally:
        set_states(states)


@contextlib.contextmanager
def seeded(key: int) -> Iterator[None]:
    """Start all generators from a 64-bit key in this context, and restore them after it."""
    with undisturbed():
        random.seed(key)
        np.random.seed(divmod(key, 2**32))  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.manual_seed(key)
        yield


@contextlib.contextmanager
def noting_seeds() -> Iterator[set[str]]:
    """Start the generators anew. After the context, its value names those that were seeded in it.

    Seeding leaves a trace in each, so nothing is patched. Python's forgets the spare value of a
    Gaussian pair, NumPy's its `seed_seq`, and torch's keeps a seed far shorter than the system's.
    """
    reseed()
    random.gauss()
    numpy: Any = np.random  # whose stubs lack these two functions
    numpy.set_bit_generator(np.random.MT19937())
    seeded: set[str] = set()
    yield seeded
    if random.getstate()[2] is None:
        seeded.add("random")
    if numpy.get_bit_generator().seed_seq is None:
        seeded.add("numpy")
    torch = sys.modules.get("torch")
    if torch and torch.initial_seed() < 2**32:
        seeded.add("torch")
