"""Lists of values as people type them."""

import re
from decimal import Decimal

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean

_NUMBER = r"\s*([+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d{1,3})?)\s*(?:db)?\s*"
_RANGE = re.compile(rf"{_NUMBER}\.{{2,3}}{_NUMBER}(?::{_NUMBER})?")
_LAST_OPTION = re.compile(r"([^:]*)(?=:).*[:,]([^=]*)=(.*)", re.DOTALL)


def split_values(key: str, text: str) -> list[str]:
    """Split a list at its commas. A spec's own commas stay in it, and a range is spelled out.

    >>> split_values("code", "none,balanced:base=3,digits=3,nested")
    ['none', 'balanced:base=3,digits=3', 'nested']
    >>> split_values("snr-db", "-1..0:0.5,3..4,inf")
    ['-1.0', '-0.5', '0.0', '3', '4', 'inf']
    """
    values: list[str] = []
    for part in filter(None, map(str.strip, text.split(","))):
        previous = values[-1] if values else ""
        spec = _LAST_OPTION.fullmatch(previous)
        if ":" in previous and "=" in part.partition(":")[0]:
            values[-1] += f",{part}"
        elif spec and re.fullmatch(_NUMBER, clean(part)):
            name, option, first = spec.groups()
            listed = first + text.partition(f"={first}")[2]
            raise SettingError(
                f"{key}={text} gives one option several values. In a comparison, write "
                f"--set {key}={name} --vary {key}.{option.strip()}={listed}. "
                "Elsewhere, give each spec in full."
            )
        else:
            values += _spelled_out(key, part)
    return values


def is_range(text: str) -> bool:
    """Whether `text` is FIRST..LAST, with or without :STEP."""
    return bool(_RANGE.fullmatch(clean(text)))


def _spelled_out(key: str, text: str) -> list[str]:
    """List the values of a range. Any other text is one value."""
    match = _RANGE.fullmatch(clean(text))
    if not match:
        return [text]
    first = Decimal(match[1])
    last = Decimal(match[2])
    step = Decimal(match[3] or 1)
    steps = abs((last - first) / step) if step else Decimal("0.5")
    if steps != steps.to_integral_value():
        raise SettingError(
            f"{key}={text}: steps of {step} from {first} do not end on {last}. A range is "
            "FIRST..LAST:STEP, with both ends included."
        )
    limits.check_limit(int(steps) + 1, limits.GRID_POINTS, f"values in {key}={text}")
    step = step.copy_sign(last - first)
    return [f"{first + index * step:f}" for index in range(int(steps) + 1)]


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    """Split `KEY=VALUE` into its two sides, and take any quotes off the value."""
    key, equals, value = text.partition("=")
    key = key.strip()
    value = value.strip()
    if not (key and equals):
        raise SettingError(f"{flag} {text!r} should be KEY=VALUE, as in {flag} snr-db=20.")
    quoted = (
        len(value) > 1
        and value[0] == value[-1]
        and value[0] in "\"'"
        and value[0] not in value[1:-1]
    )
    return key, value[1:-1] if quoted else value
