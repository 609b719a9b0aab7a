"""`overlayd decode`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def decode(
    pcap: Annotated[
        Path, typer.Argument(help="A pcap or pcapng file, or - for standard input.", readable=False)
    ],
    port: Annotated[
        list[int] | None,
        typer.Option(min=1, max=65535, help="A UDP port of the overlay.", show_default="7447"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON each.")] = False,
) -> None:
    """Print the clear part of captured overlay datagrams.

    For example:
        overlayd decode capture.pcap
        tcpdump -U -w - udp port 7447 | overlayd decode -
    """
    import msgspec

    from overlayd.dissect.capture import read_capture
    from overlayd.dissect.layers import DEFAULT_PORT

    ports = port or [DEFAULT_PORT]
    count = 0
    for datagram in read_capture(pcap, ports):
        count += 1
        print(msgspec.json.encode(datagram).decode() if as_json else datagram, flush=True)
    if not count:
        listed = ", ".join(map(str, ports))
        print(f"overlayd: no UDP to or from port {listed}; --port names another", file=sys.stderr)
