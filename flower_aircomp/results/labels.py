"""Names for settings and metrics: ours in words, or the user's own."""

from collections.abc import Iterable, Mapping
from typing import Any

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.results.run import show

_WORDS = {
    "snr-db": "SNR (dB)",
    "num-clients": "clients",
    "num-server-rounds": "rounds",
    "cell.power-dbm": "transmit power (dBm)",
    "cell.m": "distance (m)",
    **{key: metric.heading for key, metric in METRICS.items()},
}
_UNITS = {"-db": " (dB)", "-dbm": " (dBm)", "-deg": " (degrees)", "-m": " (m)", "-khz": " (kHz)"}


def _plain(text: object) -> str:
    return clean_key(show(text).replace(", ", ",")).removeprefix("aircomp-")


class Labels:
    """A user's names, by a setting or a metric, a value, `key=value`, or a line's whole name."""

    def __init__(self, given: Mapping[Any, str] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise SettingError('labels should be a dict, as in {"analog": "Uncoded"}.')
        self._given = {_plain(key): str(name) for key, name in (given or {}).items()}
        self._asked: set[str] = set()

    def _find(self, *names: str) -> str | None:
        keys = [_plain(name) for name in names]
        self._asked.update(keys)
        return next((self._given[key] for key in keys if key in self._given), None)

    def axis(self, key: str) -> str:
        """Return the name of a setting or a metric, with its unit."""
        unit = next((end for end in _UNITS if key.endswith(end)), "")
        words = key.removesuffix(unit).removeprefix("aircomp-").replace("-", " ")
        return self._find(key) or _WORDS.get(key) or words + _UNITS.get(unit, "")

    def head(self, key: str, *others: str, ours: str = "") -> str:
        """Return the name of a column: the user's for one of the keys, else `ours`, else `key`."""
        return self._find(key, *others) or ours or key

    def has(self, key: str, value: Any) -> bool:
        """Whether the user has named this value."""
        return self._find(f"{key}={show(value)}", show(value)) is not None

    def value(self, key: str, value: Any) -> str:
        """Return the name of a value on an axis of its setting."""
        return self._find(f"{key}={show(value)}", show(value)) or show(value)

    def line(self, settings: Iterable[tuple[str, Any]], none: str = "none") -> str:
        """Return the name of a line or a row. A scheme or a code stands without its key."""
        pairs = [(key, show(value)) for key, value in settings]
        lead = "scheme" if dict(pairs).get("scheme", "none") != "none" else "code"
        ours = [value if key == lead else f"{key}={value}" for key, value in pairs]
        words = []
        for (key, value), word in zip(pairs, ours, strict=True):
            if label := self._find(f"{key}={value}", value):
                words.append(label)
            elif word == "none":
                words.append(none)
            else:
                words.append(word.replace(f"{key}=", f"{self.head(key)}=", 1))
        return self._find(", ".join(ours)) or ", ".join(words)

    def check_used(self) -> None:
        """Refuse a name that was given for nothing, as after a typo."""
        for key in sorted(self._given.keys() - self._asked):
            raise SettingError(
                f"labels has '{key}', which names nothing. {suggest(key, self._asked)}"
            )
