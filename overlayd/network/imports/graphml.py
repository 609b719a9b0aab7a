"""GraphML, as the Topology Zoo, networkx and yEd write it."""

from overlayd.errors import InputError
from overlayd.network.imports.attributed_graph import Item, draft_of_graph
from overlayd.network.imports.draft import Draft
from overlayd.network.imports.xml_tree import Element


def read_graphml(root: Element) -> Draft:
    graph = root.child("graph")
    if len(graphs := root.all("graph")) > 1:
        raise InputError(f"line {graphs[1].line}: a second graph; give each a file of its own")
    for hyperedge in graph.within("hyperedge"):
        raise InputError(f"line {hyperedge.line}: replace the <hyperedge> with a node and edges")
    names = {
        key.attribute("id"): key.attributes.get("attr.name", key.attribute("id")).lower()
        for key in root.all("key")
    }
    by_default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"

    def items(tag: str, *end_keys: str) -> list[Item]:
        defaults = {
            names[key.attribute("id")]: default.text
            for key in root.all("key")
            if key.attributes.get("for", "all") in (tag, "all")
            for default in key.all("default")
        }
        return [
            Item(
                element.line,
                tuple(map(element.attribute, end_keys)),
                defaults | _attributes(element, names),
                directed=element.attributes.get("directed", by_default) == "true",
            )
            for element in graph.within(tag)
        ]

    return draft_of_graph(items("node", "id"), items("edge", "source", "target"))


def _attributes(element: Element, names: dict[str, str]) -> dict[str, str]:
    attributes = {}
    for data in element.all("data"):
        key = data.attribute("key")
        attributes[names.get(key, key.lower())] = data.text
        for label in data.within(f"{element.tag.title()}Label"):  # yEd keeps it in the graphics.
            attributes.setdefault("label", label.text)
    return attributes
