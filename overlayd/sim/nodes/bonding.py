"""The commonest network: one host with several uplinks, and one peer."""

from collections.abc import Sequence
from typing import Any

from overlayd.network.link_model import LinkModel
from overlayd.sim.nodes.fabric import Fabric


def bond(fabric: Fabric, links: Sequence[tuple[LinkModel, LinkModel]], **options: Any) -> None:
    """Start hosts a and b. Each link, forward and back, is an uplink of a: up0, up1 and so on.

    `options` are fields of `NodeSettings`, for both hosts.
    """
    uplinks = [f"up{number}" for number in range(len(links))]
    fabric.host("a", uplinks, **options)
    fabric.host("b", **options)
    fabric.knows("a", "b")
    fabric.knows("b", "a", dial=False)
    for uplink, (forward, back) in zip(uplinks, links, strict=True):
        fabric.join("a", "b", [forward], [back], uplink)
    fabric.start()
