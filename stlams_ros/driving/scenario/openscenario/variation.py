"""Reads the distributions of a variation file, OpenSCENARIO's `ParameterValueDistribution`."""

import math
from collections.abc import Collection

from stlams_ros.driving.scenario.openscenario import distributions as laws
from stlams_ros.driving.scenario.openscenario.declarations import (
    declarations_in,
    name_in,
    unknown_parameter,
)
from stlams_ros.driving.scenario.openscenario.distributions import Distribution, Range, Table
from stlams_ros.driving.scenario.openscenario.document import Node

MAX_VALUES = 100_000  # in one range


def read_variation(
    variation: Node, scenario: Node, replaced: Collection[str]
) -> list[Distribution]:
    """Return its distributions, but for those of one parameter that is among `replaced`.

    A deterministic one makes each of its values equally likely.
    """
    found: dict[str, Distribution] = {}
    for node in variation.child("Deterministic", "Stochastic").all():
        if node.tag == "DeterministicMultiParameterDistribution":
            distribution: Distribution = _value_sets(node.child("ValueSetDistribution"), scenario)
        elif (name := name_in(node, "parameterName")) in replaced:
            node.ignore()
            continue
        else:
            distribution = node.converted(name, _single, name, node.child())
        for name in distribution.names:
            if name not in declarations_in(scenario):
                raise node.error(unknown_parameter(name, scenario))
            if name in found:
                raise node.error(f"the parameter '{name}' has a distribution already.")
            found[name] = distribution
    return list(dict.fromkeys(found.values()))


def _single(name: str, node: Node) -> Distribution:
    if node.tag in ("DistributionSet", "ProbabilityDistributionSet"):
        elements = node.all("Element")
        weights = _weights(node, elements, 1.0 if node.tag == "DistributionSet" else None)
        return Table([name], [[element.text("value")] for element in elements], weights)
    if node.tag == "Histogram":
        bins = node.all("Bin", "HistogramBin")
        return laws.Histogram(name, [_range(one.child()) for one in bins], _weights(node, bins))
    if node.tag in ("DistributionRange", "UniformDistribution"):
        low, high = _range(node.child("Range"))
        if node.tag == "UniformDistribution" and low < high:
            return laws.uniform(name, low, high)
        values = _steps(node, low, high) if node.tag == "DistributionRange" else [low]
        return Table([name], [[f"{value:.12g}"] for value in values], [1.0] * len(values))
    if node.tag not in ("NormalDistribution", "LogNormalDistribution", "PoissonDistribution"):
        raise node.unsupported(f"Give {name} a distribution under `parameters` in the config.")
    limits = _range(found) if (found := node.find("Range")) else None
    mean = node.number("expectedValue", least=-math.inf if node.tag[0] == "N" else 1e-12)
    if node.tag == "PoissonDistribution":
        return laws.poisson(name, mean, limits)
    sd = math.sqrt(node.number("variance", least=0.0))
    if sd == 0.0:
        return Table([name], [[repr(mean)]], [1.0])
    return (laws.normal if node.tag[0] == "N" else laws.lognormal)(name, mean, sd, limits)


def _range(node: Node) -> Range:
    low = node.number("lowerLimit")
    return low, node.number("upperLimit", least=low)


def _steps(node: Node, low: float, high: float) -> list[float]:
    width = node.number("stepWidth", least=1e-12 if low < high else 0.0) or 1.0
    count = math.floor((high - low) / width + 1e-9) + 1
    if count > MAX_VALUES:
        raise node.error(f"it has {count:,} values; the limit is {MAX_VALUES:,}.")
    return [low + index * width for index in range(count)]


def _weights(parent: Node, nodes: list[Node], default: float | None = None) -> list[float]:
    weights = [node.number("weight", default, least=0.0) for node in nodes]
    if not sum(weights) > 0:
        raise parent.error("it has no value with a weight above 0.")
    return weights


def _value_sets(node: Node, scenario: Node) -> Table:
    """A set that leaves a parameter out leaves it as the scenario declares it."""
    sets = [
        {name_in(one, "parameterRef"): one.text("value") for one in each.all("ParameterAssignment")}
        for each in node.all("ParameterValueSet")
    ]
    names = list(dict.fromkeys(name for each in sets for name in each))
    declared = declarations_in(scenario)
    if not names:
        raise node.error("it assigns no parameter.")
    for name in names:
        if name not in declared:
            raise node.error(unknown_parameter(name, scenario))
    rows = [
        [each[name] if name in each else declared[name].text("value") for name in names]
        for each in sets
    ]
    return Table(names, rows, [1.0] * len(rows))
