"""The medium in this process: a sum in memory."""

from collections.abc import Mapping

from flower_aircomp.channels.slot import Power, SignalSum, SlotSpec


class MemorySum(SignalSum):
    """An `OpenSum` whose sum is an array."""

    def close(self) -> Mapping[int, Power]:
        """List those heard."""
        return self.heard

    def release(self) -> None:
        """It holds nothing but memory."""


class Memory:
    """The `Medium` with no emulator."""

    def open(self, spec: SlotSpec) -> MemorySum:
        """Open a slot."""
        return MemorySum(spec)
