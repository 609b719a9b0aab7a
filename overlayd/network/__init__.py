"""A network as data: scenarios, file formats, underlay paths and the capacity LP."""
