"""A daemon's status, laid out for a terminal."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from overlayd.cli.diagnosis import Finding
from overlayd.cli.terminal import show_duration, show_rate
from overlayd.daemon.control_messages import DaemonStatus
from overlayd.escaping import printable
from overlayd.node.snapshot import PeerSnapshot, TunnelSnapshot
from overlayd.units import format_size

_TUNNEL_COLUMNS = (
    *("state\n", "out\nMbit/s", "in\nMbit/s", "rtt\nms"),
    *("delay\nms", "loss\n%", "mtu\nbytes", "price\nms"),
)
_STYLES = {"down": "red", "slow": "yellow", "note": "cyan"}


def _text(words: str, style: str = "") -> Text:
    return Text(printable(words), style)  # As Text, a name is never read as markup.


def view(
    status: DaemonStatus, earlier: DaemonStatus, findings: Sequence[Finding], live: bool = False
) -> Group:
    """Rates are those since `earlier`. A live screen cannot scroll, so findings come first."""
    node = status.node
    routing = ", ".join(filter(None, [node.policy, node.estimator]))
    parts: list[RenderableType] = [
        _text(node.name, "bold")
        + _text(
            f": overlayd {status.version}, running {show_duration(status.uptime_s)}, {routing}"
        ),
        _text(f"  {status.interface}, MTU {status.mtu}, UDP port {status.port}"),
        _text(f"  public key {node.public_key}"),
    ]
    for uplink in status.uplinks:
        way = uplink.interface or "the host's routes"
        facts = [*([] if way == uplink.name else [way]), *uplink.addresses[:4]]
        parts.append(_text(f"  uplink {uplink.name}: {', '.join(facts) or 'no address'}"))
    if live:
        parts += [Text(), _findings(findings)]
    elapsed_s = max(status.uptime_s - earlier.uptime_s, 1e-3)
    before = {peer.public_key: peer for peer in earlier.node.peers}
    for peer in node.peers:
        parts += [Text(), *_peer(peer, before.get(peer.public_key, peer), elapsed_s)]
    if dropped := [f"{why} {count:,}" for why, count in node.dropped_packets.items() if count]:
        parts += [Text(), _text(f"dropped: {', '.join(dropped)}")]
    return Group(*parts) if live else Group(*parts, Text(), _findings(findings))


def _peer(peer: PeerSnapshot, before: PeerSnapshot, elapsed_s: float) -> Iterator[RenderableType]:
    state = _text("reachable", "green") if peer.reachable else _text("unreachable", "red")
    facts = []
    if peer.reachable and peer.next_hop != peer.name:
        facts.append(f"through {peer.next_hop}")
    if peer.session_age_s is not None:
        facts.append(f"handshake {show_duration(peer.session_age_s)} ago")
    facts.append(f"queue {format_size(peer.queue_bytes)}")
    yield _text(peer.name, "bold") + ": " + state + _text("".join(f", {fact}" for fact in facts))
    for what, total, earlier_total in (
        ("delivered from it", peer.delivered_bytes, before.delivered_bytes),
        ("sent to it through relays", peer.sent_via_relay_bytes, before.sent_via_relay_bytes),
        ("relayed to it for others", peer.relayed_bytes, before.relayed_bytes),
    ):
        if total:
            rate = show_rate(max(total - earlier_total, 0) / elapsed_s)
            yield _text(f"  {what}: {rate}, {format_size(total)} in all")
    if peer.tunnels:
        table = Table(box=None, padding=(0, 0, 0, 1), header_style="dim")
        table.add_column("uplink\n", overflow="fold")
        table.add_column("endpoint\n", overflow="fold")
        for column in _TUNNEL_COLUMNS:
            table.add_column(column, justify="right", no_wrap=True, min_width=5)
        earlier = {(tunnel.uplink, tunnel.endpoint): tunnel for tunnel in before.tunnels}
        for tunnel in peer.tunnels:
            was = earlier.get((tunnel.uplink, tunnel.endpoint), tunnel)
            table.add_row(*_tunnel_row(tunnel, was, elapsed_s))
        yield Padding.indent(table, 1)
    if phases := [f"{each.uplink} {each.phase}" for each in peer.tunnels if each.up and each.phase]:
        yield _text(f"  phases: {', '.join(phases)}")


def _tunnel_row(tunnel: TunnelSnapshot, before: TunnelSnapshot, elapsed_s: float) -> list[Text]:
    names = [_text(tunnel.uplink), _text(tunnel.endpoint)]
    if not tunnel.up:
        return [*names, _text("down", "red")]
    figures = (
        f"{max(tunnel.sent_bytes - before.sent_bytes, 0) * 8e-6 / elapsed_s:.2f}",
        f"{max(tunnel.received_bytes - before.received_bytes, 0) * 8e-6 / elapsed_s:.2f}",
        "" if tunnel.round_trip_s is None else f"{tunnel.round_trip_s * 1e3:.1f}",
        f"{tunnel.delay_s * 1e3:.1f}",
        f"{tunnel.loss * 100:.1f}",
        str(tunnel.mtu),
        f"{tunnel.price_s * 1e3:.1f}",
    )
    return [*names, _text("up", "green"), *map(_text, figures)]


def _findings(findings: Sequence[Finding]) -> RenderableType:
    if not findings:
        return _text("No problem found.", "green")
    table = Table.grid(padding=(0, 1))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for finding in findings:
        subject = f"{finding.peer}: " if finding.peer else ""
        table.add_row(_text(finding.kind, _STYLES[finding.kind]), _text(subject + finding.text))
    return table
