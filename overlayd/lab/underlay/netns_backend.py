"""Makes a layout's nodes and cables from plain namespaces and veth pairs."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from pyroute2 import IPRoute

from overlayd.lab.namespace import Namespace
from overlayd.lab.signals import uninterrupted
from overlayd.lab.underlay.layout import Layout


@contextmanager
def netns_nodes(layout: Layout) -> Iterator[dict[str, Namespace]]:
    with ExitStack() as stack:
        namespaces = {
            node.name: stack.enter_context(closing(Namespace.create()))
            for node in layout.scenario.nodes
        }
        held = set(layout.held_links)  # The delay line makes the devices of these.
        anywhere = next(iter(namespaces.values()))
        with uninterrupted(), anywhere.entered(), IPRoute(groups=0) as netlink:
            for link in layout.scenario.links:
                if link not in held:
                    near, far = (
                        {"ifname": layout.ports[a][b].device, "net_ns_fd": namespaces[a].fd}
                        for a, b in ((link.a, link.b), (link.b, link.a))
                    )
                    netlink.link("add", kind="veth", peer=far, **near)
        yield namespaces
