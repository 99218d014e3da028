"""The setting `impairments`: several members, in the order in which they act."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo
from flower_aircomp.impairments.registry import IMPAIRMENTS, make_impairment

NO_IMPAIRMENTS = "none"


@dataclass(frozen=True)
class Chain:
    """The impairments of a run, in the order in which they act. There may be none."""

    members: tuple[Impairment, ...] = ()

    @classmethod
    def of(cls, given: Any) -> Self:
        """Build a chain from specs joined by +, an object, or a list of those."""
        if isinstance(given, cls):
            return given
        members: list[Impairment] = []
        entries = given if isinstance(given, list | tuple) else [given]
        for entry in entries:
            if isinstance(entry, str):
                members += map(make_impairment, IMPAIRMENTS.specs_in(entry))
            elif isinstance(entry, Impairment):
                members.append(entry)
            elif entry is not None:
                hint = f", as in {entry.__name__}()" if isinstance(entry, type) else ""
                raise SettingError(f"impairments should be specs or objects of Impairment{hint}.")
        return cls(tuple(members))

    @property
    def spec(self) -> str:
        """The shortest spec that builds this chain again."""
        return "+".join(member.spec for member in self.members) or NO_IMPAIRMENTS

    def __str__(self) -> str:
        return self.spec

    def has(self, *methods: str) -> bool:
        """Whether a member has one of these methods."""
        return any(member.has(method) for member in self.members for method in methods)

    @property
    def spoils_the_uplink(self) -> bool:
        """Whether the decoder gets anything else than the gains and the noise make."""
        return self.has("transmit", "receive")

    @property
    def at_clients(self) -> Self:
        """The members that a client must be able to build."""
        wanted = (
            member for member in self.members if member.has("download") or member.has("transmit")
        )
        return type(self)(tuple(wanted))

    def to_config(self) -> dict[str, Any]:
        """Return the options that only one member has, with their values."""
        owners = Counter(key for member in self.members for key in member.option_keys())
        options = (pair for member in self.members for pair in member.to_config().items())
        return {key: value for key, value in options if owners[key] == 1}

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """Return the chain with other values for some options. None is an option's default."""
        members = list(self.members)
        for key, value in options.items():
            index = self._owner_of(key)
            given = members[index].model_dump(exclude_unset=True) | {key.replace("-", "_"): value}
            kept = {name: option for name, option in given.items() if option is not None}
            members[index] = type(members[index])(**kept)
        return type(self)(tuple(members))

    def _owner_of(self, key: str) -> int:
        owners = [index for index, member in enumerate(self.members) if key in member.option_keys()]
        if len(owners) > 1:
            raise SettingError(
                f"Several members of impairments={self} have the option '{key}'. Give the whole "
                "spec for each value."
            )
        if not owners:
            hint = suggest(key, self.to_config()) if self.to_config() else ""
            raise SettingError(f"impairments={self} has no option '{key}'. {hint}".rstrip())
        return owners[0]

    def apply(
        self,
        method: str,
        values: NDArray[Any],
        seed: int,
        number: int,
        client: int | None,
        noise: float,
    ) -> NDArray[Any]:
        """Pass `values` through that method of each member, in the round of this number."""
        seen = Counter[str]()
        for member in self.members:
            if member.has(method):
                # So a member draws the same, whichever others stand beside it.
                seen[member.name] += 1
                purpose = f"{method} {member.name} {seen[member.name]}"
                info = ImpairmentInfo(number, client, noise, _seed=seed, _purpose=purpose)
                values = checked_call(member, method, values, info)
        return values


def checked_call(
    member: Impairment, method: str, values: NDArray[Any], info: ImpairmentInfo
) -> NDArray[Any]:
    """Call a member's method, and check that it returns an array like `values`.

    The method may change `values` in place.
    """
    was_finite = np.isfinite(values)
    result = np.asarray(getattr(member, method)(values, info))
    subject = f"`{method}` of the impairment {member.name}"
    if result.shape != values.shape or result.dtype.kind not in "fiuc":
        raise SettingError(f"{subject} must return {values.size} numbers, as it was given.")
    if result.dtype.kind == "c" and values.dtype.kind != "c":
        raise SettingError(f"{subject} was given real numbers, and returned complex ones.")
    with np.errstate(over="ignore"):
        result = result.astype(values.dtype, copy=not result.flags.writeable)
    if not np.isfinite(result[was_finite]).all():
        raise SettingError(f"{subject} returned NaN or infinity.")
    return result
