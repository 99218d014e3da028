"""What an emulator refuses to exceed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """The defaults hold a model of 100M parameters at 4 channel uses a value."""

    max_length: int = 2**31
    """Channel uses in one slot."""
    max_slots: int = 64
    max_memory_gib: float = 20.0
    """Of all open slots together, with the uploads that they could be staging."""
    max_uploads: int = 8
    """At once; further ones wait their turn."""
    stall_seconds: float = 30.0
    """An upload that sends nothing for so long is dropped."""
    lease_seconds: float = 60.0
    """A slot whose strategy says nothing for so long is dropped."""
