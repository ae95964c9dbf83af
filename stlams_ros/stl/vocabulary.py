"""The words of the formula language, and how tightly each binds. Both are RTAMT's."""

PREFIX = ("not", "always", "eventually", "historically", "once")
STEPS = ("prev", "next", "s_prev", "s_next", "rise", "fall")
QUANTIFIERS = ("forall", "exists")
TIMED_INFIX = ("until", "unless", "since")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTION_ARITY = {"abs": 1, "sqrt": 1, "exp": 1, "pow": 2, "min": 2, "max": 2}
TRUTHS = {"true": True, "TRUE": True, "false": False, "FALSE": False}
UNITS_A_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

SYNONYMS = {
    "!": "not",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "->": "implies",
    "<->": "iff",
    "!==": "!=",
    "G": "always",
    "F": "eventually",
    "H": "historically",
    "O": "once",
    "U": "until",
    "W": "unless",
    "S": "since",
    "X": "next",
    "Y": "prev",
    "sX": "s_next",
    "sY": "s_prev",
}

PREFIX_POWER = 9
SIGN_POWER = 13
INFIX_POWER = {
    "xor": 1,
    "iff": 2,
    "implies": 3,
    "or": 4,
    "and": 5,
    "since": 6,
    "unless": 7,
    "until": 8,
    **dict.fromkeys(COMPARISONS, 10),
    "+": 11,
    "-": 11,
    "*": 12,
    "/": 12,
}

INFIX_WORDS = tuple(word for word in INFIX_POWER if word.isalpha())
WORDS = (*PREFIX, *STEPS, *QUANTIFIERS, *INFIX_WORDS, *FUNCTION_ARITY)
