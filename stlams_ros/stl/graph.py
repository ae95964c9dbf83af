"""A formula reduced to minima and maxima over samples, with negation on the atoms alone.

Every node has a sign. MIN makes it an `and`, an `always` or a `historically`; MAX makes it the
dual. Equal nodes are one node, so a repeated subformula is computed once.
"""

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from stlams_ros.errors import InputError

MIN, MAX = 1, -1
MAX_NODES = 200_000


class Kind(Enum):
    ATOM = auto()  # sign * the margin of atom number `low`
    CONSTANT = auto()  # sign * inf, which is also the extremum of nothing
    GATE = auto()  # -sign * inf at samples low..high, sign * inf elsewhere
    JOIN = auto()  # the extremum of the operands
    AHEAD = auto()  # the extremum of the operand over the samples low..high ahead
    BEHIND = auto()  # likewise, behind
    UNTIL = auto()  # with MAX: u = min(p, max(q, u at the next sample)); matters `high` ahead
    SINCE = auto()  # likewise, behind
    TAIL = auto()  # result number `low` of judging the operand again on the latest samples


class Node(NamedTuple):
    kind: Kind
    sign: int
    operands: tuple[int, ...] = ()
    low: int = 0
    high: float = 0


class Graph:
    """Nodes by number, each after its operands. The methods simplify as they build."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.horizon: list[float] = []
        """How many later samples each node's value depends on."""
        self._numbers: dict[Node, int] = {}

    def add(self, node: Node) -> int:
        if node not in self._numbers:
            if len(self.nodes) >= MAX_NODES:
                raise InputError(f"the formula expands to over {MAX_NODES:,} operations")
            inner = max((self.horizon[operand] for operand in node.operands), default=0)
            own = node.high if node.kind in (Kind.AHEAD, Kind.UNTIL) else 0
            self.horizon.append(0 if node.kind is Kind.TAIL else inner + own)
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def constant(self, sign: int) -> int:
        return self.add(Node(Kind.CONSTANT, sign))

    def gate(self, sign: int, low: int, high: float) -> int:
        if (low, high) == (0, math.inf):
            return self.constant(-sign)
        return self.add(Node(Kind.GATE, sign, (), low, high))

    def join(self, sign: int, *operands: int) -> int:
        parts: set[int] = set()
        for operand in operands:
            node = self.nodes[operand]
            parts.update(node.operands if node[:2] == (Kind.JOIN, sign) else (operand,))
        if self.constant(-sign) in parts:
            return self.constant(-sign)
        parts.discard(self.constant(sign))
        if len(parts) <= 1:
            return parts.pop() if parts else self.constant(sign)
        return self.add(Node(Kind.JOIN, sign, tuple(sorted(parts))))

    def window(self, kind: Kind, sign: int, operand: int, low: int, high: float) -> int:
        node = self.nodes[operand]
        if low > high:
            return self.constant(sign)
        if high == 0 or node == Node(Kind.CONSTANT, sign):
            return operand
        return self.add(Node(kind, sign, (operand,), low, high))

    def gated_window(self, kind: Kind, sign: int, operand: int, low: int, high: float) -> int:
        """Return `window`, as a gate where it is one. Only the online program runs gates."""
        node = self.nodes[operand]
        if kind is Kind.BEHIND and low <= high and high > 0:
            if node == Node(Kind.CONSTANT, -sign):
                return self.gate(sign, low, math.inf)
            if node[:2] == (Kind.GATE, sign):
                return self.gate(sign, node.low + low, node.high + high)
        return self.window(kind, sign, operand, low, high)

    def chain(self, kind: Kind, sign: int, hold: int, goal: int, low: int, high: float) -> int:
        """Return `hold until[low,high] goal`, or `since`, or with MIN the dual of either.

        p U[a,b] q = G[0,a] p and F[a,a] (p U q) and F[a,b] q, so no window is ever searched
        (Donzé, Ferrère and Maler, "Efficient robust monitoring for STL", 2013).
        """
        direction = Kind.AHEAD if kind is Kind.UNTIL else Kind.BEHIND
        unbounded = self.add(Node(kind, sign, (hold, goal), 0, high - low))
        parts = [self.window(direction, sign, unbounded, low, low)]
        if low > 0:
            parts.append(self.window(direction, -sign, hold, 0, low))
        if high < math.inf:
            parts.append(self.window(direction, sign, goal, low, high))
        return self.join(-sign, *parts)

    def below(self, roots: Iterable[int], stop_at_past: bool = False) -> list[int]:
        """Return the nodes that `roots` need, each after its operands."""
        found: set[int] = set()
        waiting = list(roots)
        while waiting:
            number = waiting.pop()
            if number not in found:
                found.add(number)
                if not (stop_at_past and self.horizon[number] == 0):
                    waiting.extend(self.nodes[number].operands)
        return sorted(found)
