"""The generators of an accelerator, for which a CPU generator stands in."""

import pytest
import torch

from flower_aircomp.base.numerics import generators


@pytest.fixture
def draw(monkeypatch):
    """Draws on the second of two CUDA devices."""
    devices = [torch.Generator(), torch.Generator()]
    stand_ins = {
        "is_initialized": lambda: True,
        "device_count": lambda: len(devices),
        "get_rng_state": lambda index: devices[index].get_state(),
        "set_rng_state": lambda state, index: devices[index].set_state(state),
        "manual_seed_all": lambda seed: [device.manual_seed(seed) for device in devices],
    }
    for name, stand_in in stand_ins.items():
        monkeypatch.setattr(torch.cuda, name, stand_in)
    return lambda: torch.rand(3, generator=devices[1]).tolist()


def test_a_devices_generator_is_saved_and_put_back(draw):
    draw()
    states = generators.get_states()
    first = draw()
    assert draw() != first
    generators.set_states(states)
    assert draw() == first


def test_a_key_seeds_a_device_and_leaves_no_trace(draw):
    states = generators.get_states()
    with generators.seeded(7):
        assert draw() == torch.rand(3, generator=torch.Generator().manual_seed(7)).tolist()
    after = draw()
    generators.set_states(states)
    assert draw() == after
