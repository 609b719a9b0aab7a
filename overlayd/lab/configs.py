"""Writes the config and the key of each daemon, so that its tunnels are the scenario's."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from overlayd.daemon import keys
from overlayd.daemon.config_values import DEFAULT_PORT
from overlayd.lab.trial import Trial
from overlayd.lab.underlay.layout import Layout
from overlayd.network.paths import CommodityRules, Tunnel
from overlayd.node.wiring import Path as SocketPath

METRICS_ADDRESS = ("127.0.0.1", 9447)  # Inside each node's own namespace.

TunnelKey = tuple[str, str, str]
"""How a daemon names one of its tunnels: (peer, uplink, endpoint)."""


def tunnel_key(layout: Layout, tunnel: Tunnel) -> TunnelKey:
    peer, uplink = layout.labels[tunnel.destination], layout.labels[tunnel.uplink]
    return peer, uplink, _endpoint(layout, tunnel.destination)


def daemon_tunnels(layout: Layout) -> list[Tunnel]:
    """All of the scenario's, less the direct ones that a held commodity may not use."""
    rules = CommodityRules(layout.scenario)
    return [tunnel for tunnel in layout.tunnels if rules.allows(tunnel, tunnel.destination)]


def approximations(layout: Layout) -> list[str]:
    """A daemon holds a commodity to relays and uplinks, which is coarser than to tunnels."""
    rules, tunnels = CommodityRules(layout.scenario), daemon_tunnels(layout)
    inexact = []
    for commodity in layout.scenario.commodities:
        wanted = {tunnel for tunnel in layout.tunnels if rules.allows(tunnel, commodity)}
        ends = {(tunnel.source, tunnel.destination) for tunnel in wanted}
        if wanted != {tunnel for tunnel in tunnels if (tunnel.source, tunnel.destination) in ends}:
            inexact.append(
                f"daemons choose uplinks for each peer, not for each commodity, so traffic for "
                f"{commodity} does not have exactly the tunnels that the scenario gives it"
            )
    return inexact


def write_configs(layout: Layout, trial: Trial, directory: Path) -> dict[str, Path]:
    """Returns each node's config. Its key and its control socket are beside it."""
    public_keys = {}
    for node in layout.daemon_nodes:
        private_key = keys.generate_private_key()
        keys.write_private_key(directory / f"{layout.labels[node]}.key", private_key)
        public_keys[node] = keys.encode_key(keys.public_key_of(private_key))
    writer = _Writer(layout, trial, public_keys)
    paths = {node: directory / f"{layout.labels[node]}.toml" for node in layout.daemon_nodes}
    for node, path in paths.items():
        path.write_text("\n".join(writer.tables(node)), encoding="utf-8")
    return paths


class _Writer:
    def __init__(self, layout: Layout, trial: Trial, public_keys: Mapping[str, str]) -> None:
        self._layout = layout
        self._scenario = layout.scenario
        self._trial = trial
        self._public_keys = public_keys
        self._rules = CommodityRules(layout.scenario)
        self._tunnels = daemon_tunnels(layout)
        self._joined = {
            *((tunnel.source, tunnel.destination) for tunnel in self._tunnels),
            *((demand.source, demand.destination) for demand in self._scenario.demands),
        }

    def tables(self, node: str) -> Iterator[str]:
        trial, label, described = self._trial, self._layout.labels[node], self._scenario.node(node)
        yield toml_table(
            "[node]",
            name=label,
            addresses=[f"{self._layout.overlay_address(node)}/32"],
            private_key_file=f"{label}.key",
            control_socket=f"{label}.sock",
            relay=described.overlay and described.relay,
        )
        yield toml_table(
            "[routing]",
            policy=trial.policy,
            estimator=trial.estimator,
            testbed=trial.uses_oracle or None,
            probe_period=trial.probe_period_s and f"{trial.probe_period_s * 1000:f}ms",
        )
        yield toml_table("[metrics]", listen="{}:{}".format(*METRICS_ADDRESS))
        yield from self._uplinks(node)
        own = [tunnel for tunnel in self._tunnels if tunnel.source == node]
        for peer in self._layout.daemon_nodes:
            if self._are_peers(node, peer):
                yield from self._peer(node, peer, own)

    def _are_peers(self, a: str, b: str) -> bool:
        if self._scenario.node(a).overlay and self._scenario.node(b).overlay:
            return self._scenario.are_peers(a, b)
        return (a, b) in self._joined or (b, a) in self._joined

    def _uplinks(self, node: str) -> Iterator[str]:
        def rate(units: float) -> str | None:
            return self._rate(units) if self._trial.needs_rates else None

        if not self._scenario.node(node).overlay:
            yield toml_table("[[uplink]]", name="default", rate=rate(1))
            return
        for neighbour, port in self._layout.ports[node].items():
            link = self._scenario.link(node, neighbour)
            yield toml_table(
                "[[uplink]]",
                name=self._layout.labels[neighbour],
                interface=port.device,
                rate=rate(link.capacities.get((node, neighbour), link.capacity)),
            )

    def _peer(self, node: str, peer: str, own: list[Tunnel]) -> Iterator[str]:
        layout = self._layout
        uplinks = [layout.labels[tunnel.uplink] for tunnel in own if tunnel.destination == peer]
        relays = dict.fromkeys(
            layout.labels[tunnel.destination]
            for tunnel in own
            if tunnel.destination != peer and self._rules.allows(tunnel, peer)
        )
        yield toml_table(
            "[[peer]]",
            name=layout.labels[peer],
            public_key=self._public_keys[peer],
            networks=[f"{layout.overlay_address(peer)}/32"],
            endpoints=[_endpoint(layout, peer)] if uplinks else None,
            uplinks=uplinks or None,
            via=list(relays) if peer in self._scenario.commodities else None,
            # With no tunnel of its own, a node still needs a way back for acknowledgements.
            learn_tunnels=not uplinks,
        )
        for demand in self._scenario.demands:
            if demand.utility and (demand.source, demand.destination) == (node, peer):
                yield toml_table(
                    "[peer.rate_control]",
                    unit=self._rate(1),
                    max_rate=self._rate(demand.utility.max_rate),
                    weight=demand.utility.weight * self._trial.utility_scale,
                    alpha=demand.utility.alpha,
                )
                return

    def _rate(self, units: float) -> str:
        return f"{self._layout.bits_per_s(units) / 1e6:.6f}".rstrip("0").rstrip(".") + "mbit"


def _endpoint(layout: Layout, node: str) -> str:
    return SocketPath("", None, layout.node_address(node), DEFAULT_PORT).endpoint


def toml_table(header: str, **values: object) -> str:
    """JSON's strings, numbers, booleans and lists are TOML's too."""
    lines = (
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in values.items()
        if value is not None
    )
    return f"{header}\n{''.join(lines)}"
