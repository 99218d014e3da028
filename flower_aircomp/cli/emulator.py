"""`aircomp emulator`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from flower_aircomp.emulator.limits import Limits


def emulator(
    host: Annotated[str, Option(help="Beyond loopback this needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free one.")] = 7070,
    ssl_certfile: Annotated[Path | None, Option(help="Serve TLS with this certificate.")] = None,
    ssl_keyfile: Annotated[Path | None, Option(help="The certificate's private key.")] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback without TLS.")
    ] = False,
    max_length: Annotated[int, Option(min=1, help="Channel uses in a slot.")] = Limits.max_length,
    max_slots: Annotated[int, Option(min=1, help="Open slots.")] = Limits.max_slots,
    max_memory_gib: Annotated[
        float, Option(min=0, help="Memory of all slots.")
    ] = Limits.max_memory_gib,
    max_uploads: Annotated[int, Option(min=1, help="Uploads at once.")] = Limits.max_uploads,
    stall_seconds: Annotated[
        float, Option(min=0.1, help="Drop an upload that is silent for so long.")
    ] = Limits.stall_seconds,
    lease_seconds: Annotated[
        float, Option(min=0.1, help="Drop a slot whose strategy is silent for so long.")
    ] = Limits.lease_seconds,
) -> None:
    """Serve the channel. The token is read from AIRCOMP_TOKEN."""
    from flower_aircomp.emulator.server import Endpoint, serve

    serve(
        Endpoint(host, port, ssl_certfile, ssl_keyfile, insecure),
        Limits(max_length, max_slots, max_memory_gib, max_uploads, stall_seconds, lease_seconds),
    )
