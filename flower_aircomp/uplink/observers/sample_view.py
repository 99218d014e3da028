"""Some of a round's received samples, for the report's histogram."""

from dataclasses import dataclass, replace

import numpy as np

from flower_aircomp.codes.frame import Sums
from flower_aircomp.codes.framing import bands
from flower_aircomp.uplink.layout import update_frames
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.result import SlotResult

_VIEWED_SAMPLES = 20_000


@dataclass(frozen=True)
class View:
    """Samples from the middle of a slot."""

    samples: Sums
    on_lattice: bool
    """Whether the axis is one whose integers are the lattice's points."""


class SampleView(Observer):
    """Keeps a `view` of the first slot that is decoded."""

    view: View | None = None

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        if self.view is None and result.powers and result.mean is not None:
            self.view = _view_of(reception)
        return {}


def _view_of(reception: Reception) -> View:
    code = reception.code
    frames = update_frames(code, reception.slot.frame(reception.terms))
    if not frames:
        return View(np.empty(0), on_lattice=False)
    band = bands(code, frames[len(frames) // 2])[0]
    blocks = max(1, _VIEWED_SAMPLES // code.uses(code.block))
    band = replace(band, count=min(band.count, blocks * code.block))
    samples = reception.samples(band)
    positions = code.lattice_view(samples, band)
    if positions is None:
        return View(samples.astype(float), on_lattice=False)
    return View(positions, on_lattice=True)
