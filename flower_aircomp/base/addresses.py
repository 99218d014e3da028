"""Network addresses as users write them."""

from flower_aircomp.base.errors import SettingError


def host_of(address: str) -> str:
    """The host of `host:port`.

    >>> host_of("[::1]:7070")
    '::1'
    """
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not (port.isdecimal() and 0 < int(port) < 2**16):
        raise SettingError(f"emulator={address!r} should be host:port, as in 127.0.0.1:7070.")
    return host.strip("[]")
