"""What both ends of the emulator's protocol agree on."""

import ipaddress

from flower_aircomp.base.errors import SettingError

ADDRESS_VARIABLE = "AIRCOMP_EMULATOR"
TOKEN_VARIABLE = "AIRCOMP_TOKEN"
CERTIFICATES_VARIABLE = "AIRCOMP_ROOT_CERTIFICATES"

MESSAGE_SAMPLES = 2**20
"""The most samples in one message."""
SMALL_PIECE_BYTES = 2**18
"""A piece under this size gets a receipt."""

PING_MILLISECONDS = 20_000
OPTIONS = [
    ("grpc.max_receive_message_length", 4 * MESSAGE_SAMPLES + 2**16),
    ("grpc.keepalive_time_ms", PING_MILLISECONDS),
    ("grpc.keepalive_timeout_ms", 3 * PING_MILLISECONDS),
    # By default pings stop after two without data, and a client that waits its turn sends none.
    ("grpc.http2.max_pings_without_data", 0),
]


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_token(token: str) -> str:
    """The token without the white space around it, if gRPC can carry it."""
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise SettingError(f"{TOKEN_VARIABLE} must be printable ASCII, such as hexadecimal digits.")
    return token
