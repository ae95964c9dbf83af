"""Rewrites a formula's value on the prefix seen so far as a formula about the past.

A formula about the past costs the same at every sample, however wide its windows are. The
rewriting follows an obligation, "always (excused or body)", into its body: each future operator
that it passes turns into a past operator on `excused`. The comments speak of sign MIN; with MAX,
read each word as its dual. A body that no rule fits becomes a TAIL, which is judged again at
each sample on the samples that can still change it.
"""

import math
from typing import NamedTuple

from stlams_ros.stl.graph import MIN, Graph, Kind, Node

SETTLED, NOMINAL, LOWER, UPPER = range(4)
"""The results of a TAIL: its body where that has just become final; over the samples after it."""


class Outputs(NamedTuple):
    """Nodes whose values now are the prefix's robustness, and bounds on the whole trace's."""

    nominal: int
    lower: int
    upper: int


class _Obligation(NamedTuple):
    sign: int
    excused: int  # true at the samples where the body need not hold
    excused_later: int  # a lower bound on `excused` at all the samples still to come


def rewrite(graph: Graph, root: int) -> Outputs:
    """Add the nodes that monitor `root` at the first sample, and return them."""
    return _Rewriter(graph).at_start(root)


class _Rewriter:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._started: dict[int, Outputs] = {}
        self._demanded: dict[tuple[_Obligation, int], Outputs] = {}

    def at_start(self, number: int) -> Outputs:
        graph, node = self._graph, self._graph.nodes[number]
        if number not in self._started:
            if node.kind is Kind.JOIN and graph.horizon[number] > 0:
                outputs = self._join(node.sign, [self.at_start(part) for part in node.operands])
            else:
                first_only = graph.gate(node.sign, 0, 0)
                obligation = _Obligation(node.sign, first_only, graph.constant(node.sign))
                outputs = self._demand(obligation, number)
            self._started[number] = outputs
        return self._started[number]

    def _demand(self, obligation: _Obligation, body: int) -> Outputs:
        if (obligation, body) not in self._demanded:
            outputs = self._by_rule(obligation, body) or self._by_tail(obligation, body)
            self._demanded[obligation, body] = outputs
        return self._demanded[obligation, body]

    def _by_rule(self, obligation: _Obligation, body: int) -> Outputs | None:
        graph, sign, node = self._graph, obligation.sign, self._graph.nodes[body]
        if graph.horizon[body] == 0:
            so_far = self._behind(sign, graph.join(-sign, obligation.excused, body), 0, math.inf)
            return self._outputs(obligation, so_far, so_far, so_far)
        if node.kind is Kind.JOIN:
            return self._through_join(obligation, node)
        if node.kind is Kind.AHEAD and node.sign == sign:
            return self._demand(self._shifted(obligation, node.low, node.high), node.operands[0])
        if node.kind is Kind.AHEAD:
            return self._eventually(obligation, node.operands[0], node.low, node.high)
        if node.kind is Kind.UNTIL:
            return self._until(obligation, node)
        return None

    def _through_join(self, obligation: _Obligation, node: Node) -> Outputs | None:
        graph, sign = self._graph, obligation.sign
        past = [part for part in node.operands if graph.horizon[part] == 0]
        future = [part for part in node.operands if graph.horizon[part] > 0]
        if node.sign == sign:
            parts = [graph.join(sign, *past), *future] if past else future
            return self._join(sign, [self._demand(obligation, part) for part in parts])
        if len(future) > 1:
            return None
        excused = graph.join(-sign, obligation.excused, *past)
        return self._demand(obligation._replace(excused=excused), future[0])

    def _shifted(self, obligation: _Obligation, low: int, high: float) -> _Obligation:
        """G (e or G[a,b] p) = G (H[a,b] e or p)."""
        sign, excused, later = obligation
        later = self._graph.join(sign, later, self._behind(sign, excused, 0, high - 1))
        return _Obligation(sign, self._behind(sign, excused, low, high), later)

    def _eventually(
        self, obligation: _Obligation, goal: int, low: int, high: float
    ) -> Outputs | None:
        """G (e or F[a,b] p): each window has closed, is open, or has not yet opened."""
        graph, (sign, excused, _) = self._graph, obligation
        unopened = self._behind(sign, excused, 0, low - 1)
        if low == high:
            outputs = self._demand(self._shifted(obligation, low, high), goal)
            return outputs._replace(nominal=graph.join(sign, outputs.nominal, unopened))
        if graph.horizon[goal] > 0:
            return None
        closed = graph.constant(sign)
        if high < math.inf:
            reached = self._behind(-sign, goal, 0, high - low)
            closing = graph.join(-sign, self._behind(sign, excused, int(high), high), reached)
            closed = self._behind(sign, closing, 0, math.inf)
        opening = self._behind(sign, excused, low, low)
        still_open = graph.chain(Kind.SINCE, sign, goal, opening, 0, high - low)
        nominal = graph.join(sign, closed, still_open, unopened)
        return self._outputs(obligation, nominal, nominal, closed)

    def _until(self, obligation: _Obligation, node: Node) -> Outputs | None:
        """One operand ends the obligation, and the other must hold while it lasts."""
        graph, (sign, excused, later) = self._graph, obligation
        ends, holds = node.operands if node.sign == sign else node.operands[::-1]
        if graph.horizon[ends] > 0:
            return None
        ended = graph.chain(Kind.SINCE, sign, ends, excused, 0, math.inf)
        later = graph.join(sign, later, ended)
        if node.sign == sign:
            return self._demand(_Obligation(sign, ended, later), holds)
        # `p until q` needs p at the sample of q too, and needs q to come.
        ended_before = graph.join(sign, excused, self._behind(sign, ended, 1, 1))
        lasts = self._demand(_Obligation(sign, ended_before, later), holds)
        return lasts._replace(nominal=graph.join(sign, lasts.nominal, ended))

    def _by_tail(self, obligation: _Obligation, body: int) -> Outputs:
        graph, sign = self._graph, obligation.sign
        whole = graph.join(-sign, obligation.excused, body)
        settled, nominal, lower, upper = (
            graph.add(Node(Kind.TAIL, sign, (whole,), result))
            for result in (SETTLED, NOMINAL, LOWER, UPPER)
        )
        so_far = self._behind(sign, settled, 0, math.inf)
        parts = (nominal, lower, upper) if sign == MIN else (nominal, upper, lower)
        return self._outputs(obligation, *(graph.join(sign, so_far, part) for part in parts))

    def _outputs(self, obligation: _Obligation, nominal: int, worst: int, best: int) -> Outputs:
        """Complete the bounds on the obligations so far with those that are still to come."""
        worst = self._graph.join(obligation.sign, worst, obligation.excused_later)
        if obligation.sign == MIN:
            return Outputs(nominal, worst, best)
        return Outputs(nominal, best, worst)

    def _behind(self, sign: int, operand: int, low: int, high: float) -> int:
        return self._graph.gated_window(Kind.BEHIND, sign, operand, low, high)

    def _join(self, sign: int, parts: list[Outputs]) -> Outputs:
        return Outputs(*(self._graph.join(sign, *same) for same in zip(*parts, strict=True)))
