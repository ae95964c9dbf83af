"""Cuts a text into RTAMT's statements: declarations, `name = ...`, and the formula to judge."""

from stlams_ros.stl import vocabulary as words
from stlams_ros.stl.tokens import Token

EQUALITY_HINT = " Equality is written '=='."
_RESULT = "out"
_TYPES = ("float", "int", "long", "real", "bool")
_QUALIFIERS = ("input", "output", "const")
_CONDITION_WORDS = {*words.PREFIX, *words.STEPS, *words.TIMED_INFIX, *words.COMPARISONS}


class Statements:
    """`result` is what `out` names, or else the last statement. Each list has its "end" token."""

    def __init__(self, tokens: list[Token]) -> None:
        self.named: dict[str, list[Token]] = {}
        self._unused: dict[str, Token] = {}
        for name, body in _split(tokens):
            if name.text in self.named:
                raise name.place.error(
                    f"this is a second formula for {name}. Give it another name, or join the two "
                    "with 'and'."
                )
            self.named[name.text], self._unused[name.text] = body, name
        if not self.named:
            self.result = tokens[-1:]
            return
        name = self._unused.pop(_RESULT if _RESULT in self.named else next(reversed(self.named)))
        self._result_name, self.result = name.text, self.named.pop(name.text)
        if name.text != _RESULT and self._is_comparison(self.result):
            raise tokens[tokens.index(name) + 1].place.error(f"unexpected '='.{EQUALITY_HINT}")

    def use(self, name: str) -> list[Token]:
        self._unused.pop(name, None)
        return self.named[name]

    def check_all_used(self) -> None:
        """Refuse a requirement that the result leaves out, since it would seem to have passed."""
        for name in self._unused.values():
            said = {words.SYNONYMS.get(token.text, token.text) for token in self.named[name.text]}
            if said & {*_CONDITION_WORDS, self._result_name}:
                raise name.place.error(
                    f"{name} would not be judged, since '{self._result_name}' does not use it. "
                    f"End with '{_RESULT} = ...' and join the requirements there with 'and'."
                )

    def _is_comparison(self, body: list[Token]) -> bool:
        """Tell whether `name = body` reads as a mistyped `==`, as in `mode = wanted -> x > 0`."""
        for token in body:
            word = words.SYNONYMS.get(token.text, token.text)
            if word in (*words.PREFIX, *words.STEPS, *words.QUANTIFIERS, *words.COMPARISONS, "("):
                return False
            if token.text in self.named:
                return False
            if words.INFIX_POWER.get(word, words.SIGN_POWER) < words.PREFIX_POWER:
                break
        return True


def _split(tokens: list[Token]) -> list[tuple[Token, list[Token]]]:
    """Return each statement's name and body. A formula with no name is called `out`."""
    statements, at = [], 0
    while tokens[at].kind != "end":
        if skipped := _declaration(tokens, at):
            at += skipped
            continue
        name = tokens[at]._replace(text=_RESULT)
        if _is_assignment(tokens, at):
            name, at = tokens[at], at + 2
        end = at
        while not _ends_statement(tokens, at, end):
            end += 1
        statements.append((name, [*tokens[at:end], tokens[end]._replace(kind="end", text="")]))
        at = end
    return statements


def _declaration(tokens: list[Token], at: int) -> int:
    """Return how many tokens here only declare. Of `const float c = 1`, `c = 1` is left."""
    if tokens[at].text == ";":
        return 1
    if tokens[at].text == "specification" and _is_plain_name(tokens[at + 1]):
        return 2
    kind = at + (tokens[at].text in _QUALIFIERS)
    if tokens[kind].text in _TYPES and _is_plain_name(tokens[kind + 1]):
        return kind - at + (1 if _is_assignment(tokens, kind + 1) else 2)
    return 0


def _ends_statement(tokens: list[Token], start: int, at: int) -> bool:
    if tokens[at].kind == "end" or tokens[at].text == ";":
        return True
    last = tokens[at - 1]
    if at == start or not (last.kind == "number" or last.text == ")" or _is_plain_name(last)):
        return False
    return _is_assignment(tokens, at) or _declaration(tokens, at) > 0


def _is_assignment(tokens: list[Token], at: int) -> bool:
    return tokens[at].kind == "name" and tokens[at + 1].text == "="


def _is_plain_name(token: Token) -> bool:
    return token.kind == "name" and words.SYNONYMS.get(token.text, token.text) not in words.WORDS
