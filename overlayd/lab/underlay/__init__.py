"""The emulated network: namespaces, links, routes and queues."""
