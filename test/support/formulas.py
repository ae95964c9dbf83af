"""Random formulas, and their meaning written straight from the definitions."""

import functools
import math
import operator

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!==": operator.ne,
}
WINDOWS = ["always", "eventually", "historically", "once"]
STEPS = ["prev", "next", "s_prev", "s_next", "rise", "fall"]
LOGIC = ["and", "or", "->", "->", "<->", "xor"]


def random_formula(rng, depth):
    """Return a tuple (operator, interval or None, operands...). `rng` is a random.Random."""
    if depth == 0 or rng.random() < 0.1:
        return (rng.choice(list(COMPARISONS)), None, rng.choice("xyz"), rng.randint(0, 3))
    name = rng.choice([*WINDOWS, *WINDOWS[:2], *LOGIC, "until", "until", "since", "not", "step"])
    name = rng.choice([*STEPS, "unless"]) if name == "step" else name
    interval = None
    if name in [*WINDOWS, "until", "since", "unless"]:
        low = rng.choice([0, 0, 0, 1, 2])
        interval = (low, low + rng.choice([0, 1, 2, 4, math.inf, math.inf]))
    count = 2 if name in [*LOGIC, "until", "since", "unless"] else 1
    return (name, interval, *(random_formula(rng, depth - 1) for _ in range(count)))


def random_trace(rng, length):
    """Whole numbers make the ties that tell `<` from `<=`."""
    draw = rng.choice([lambda: float(rng.randint(0, 3)), lambda: rng.uniform(-1, 4)])
    return [{name: draw() for name in "xyz"} for _ in range(length)]


def as_text(formula, for_rtamt=False):
    name, interval, *operands = formula
    if name in COMPARISONS:
        return f"({operands[0]} {name} {operands[1]})"
    p, q = (as_text(operand, for_rtamt) for operand in (operands[0], operands[-1]))
    bounds = ""
    if interval and (interval != (0, math.inf) or name == "unless"):  # rtamt needs them there
        bounds = f"[{interval[0]},{min(interval[1], 14) if for_rtamt else interval[1]}]"
    if for_rtamt and name in ("until", "unless"):
        q = f"({p} and {q})"
    if for_rtamt and name in ("<->", "xor"):
        return f"({'not' if name == 'xor' else ''}(({p} -> {q}) and ({q} -> {p})))"
    return f"({p} {name}{bounds} {q})" if len(operands) == 2 else f"({name}{bounds} {p})"


def by_definition(formula, trace, boolean=False, at=0):
    """Return the robustness or, if `boolean`, a number that is positive where the formula holds."""

    def span(i, interval, ahead):
        return [j for j in range(len(trace)) if interval[0] <= (j - i) * ahead <= interval[1]]

    @functools.cache
    def value(node, i):
        name, interval, *operands = node
        p, q = operands[0], operands[-1]
        if name in COMPARISONS:
            if boolean:
                return 1 if COMPARISONS[name](trace[i][p], q) else -1
            gap = trace[i][p] - q
            return {"<": -gap, ">": gap, "=": -abs(gap), "!": abs(gap)}[name[0]]
        if name in WINDOWS:
            values = [value(p, j) for j in span(i, interval, 1 if name in WINDOWS[:2] else -1)]
            if name in ("always", "historically"):
                return min(values, default=math.inf)
            return max(values, default=-math.inf)
        if name in ("until", "since"):
            held = (
                (lambda j: range(i, j + 1)) if name == "until" else (lambda j: range(j + 1, i + 1))
            )
            witnesses = [
                min([value(q, j), *(value(p, k) for k in held(j))])
                for j in span(i, interval, 1 if name == "until" else -1)
            ]
            return max(witnesses, default=-math.inf)
        if name == "unless":
            return max(value(("always", (0, interval[1]), p), i), value(("until", *node[1:]), i))
        if name in STEPS[:4]:
            j = i + 1 if name.endswith("next") else i - 1
            outside = -math.inf if name.startswith("s_") else math.inf
            return value(p, j) if 0 <= j < len(trace) else outside
        a, b = value(p, i), value(q, i)
        if name in ("rise", "fall"):
            sign = 1 if name == "rise" else -1
            return min(sign * a, -sign * value(p, i - 1) if i else math.inf)
        same = min(max(-a, b), max(a, -b))
        joins = {"and": min(a, b), "or": max(a, b), "->": max(-a, b), "<->": same, "xor": -same}
        return -a if name == "not" else joins[name]

    return value(formula, at)
