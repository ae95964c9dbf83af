"""Finds what a file holds and no reader has looked at, so that nothing is skipped in silence."""

from lxml import etree

from stlams_ros.driving.scenario.openscenario.document import Files, Node

# These say nothing about how anything moves on a flat road.
_HARMLESS_ELEMENTS = {
    "FileHeader", "License", "Properties", "ParameterDeclarations", "ParameterAssignments",
    "CatalogLocations", "SceneGraphFile", "TrafficSignals", "UsedArea", "MonitorDeclarations",
    "TrailerHitch", "TrailerCoupler",
}  # fmt: skip
_HARMLESS_ATTRIBUTES = {
    "name", "path", "z", "p", "r", "dz", "mass", "model", "model3d", "role", "pedestrianCategory",
    "miscObjectCategory", "routingAlgorithm", "numberOfTestRuns", "randomSeed",
}  # fmt: skip
_NOT_SEARCHED = ("FileHeader", "CatalogLocations")
_MAX_NAMED = 5


def check_all_read(files: Files) -> list[str]:
    """Refuse the first element that was not read. Return warnings of attributes that were not."""
    attributes = []
    for node in files.looked_at():
        element = node.element
        path = [element, *element.iterancestors()]
        if path[-1].tag != "OpenSCENARIO" or node.tag in _NOT_SEARCHED:
            continue
        if not files.ignored.isdisjoint(path):
            continue
        for child in element.iterchildren(etree.Element):
            if child not in files.seen and child.tag not in _HARMLESS_ELEMENTS:
                unread = Node(child, node.path, files, {})
                raise unread.unsupported(f"Remove it from {node.tag}, if it changes nothing.")
        unknown = set(element.attrib) - files.seen[element] - _HARMLESS_ATTRIBUTES
        attributes += [f"{name} ({node.place})" for name in sorted(unknown) if "{" not in name]
    if not attributes:
        return []
    more = f" and {len(attributes) - _MAX_NAMED} more" if len(attributes) > _MAX_NAMED else ""
    return [f"These attributes have no effect: {', '.join(attributes[:_MAX_NAMED])}{more}."]
