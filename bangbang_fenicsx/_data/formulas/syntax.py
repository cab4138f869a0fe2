"""The grammar of formulas: from text to a tree. Nothing here evaluates anything."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from ..._base.errors import InputError

MAX_LENGTH = 20_000
MAX_NESTING = 50

_SPELLINGS = {
    "**": "^", "−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/",
    "≤": "<=", "≥": ">=", "≠": "!=",
}  # fmt: skip
_SUPERSCRIPTS = {"²": "2", "³": "3"}
_NAME = r"[^\W\d²³][^\W²³]*"
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\ufeff]+)"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|.)",
    re.DOTALL,
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")
_CHAINS = {"or": ("or",), "and": ("and",), "compare": COMPARISONS, "sum": ("+", "-"), "product": ("*", "/")}
_OPERAND = {"or": "and", "and": "not", "compare": "sum", "sum": "product", "product": "sign"}
_CURES = {
    "=": "write == to compare",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    "{": "use round brackets",
    "[": "use round brackets",
    "\\": "leave the backslash out",
    "%": "write a percentage as a fraction",
    ",": "decimals take a point, as in 0.5, and thousands take no separator",
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


@dataclass(frozen=True)
class Node:
    """A number, a name, a call, an index or an operation. In a chain, `signs[i]` joins operands i and i + 1."""

    kind: str
    position: int
    text: str = ""
    operands: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    """A formula, and the key that holds it."""

    text: str
    place: str

    def fail(self, position: int, message: str) -> NoReturn:
        start = max(0, position - 50)
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : position + 30])
        raise InputError(f"{self.place}: {message}.\n    {shown}\n    {' ' * (position - start)}^")


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def names(tree: Node) -> set[str]:
    return {tree.text} if tree.kind == "name" else set().union(*map(names, tree.operands))


def parse(source: Source) -> Node:
    if len(source.text) > MAX_LENGTH:
        raise InputError(
            f"{source.place}: the formula has {len(source.text):,} characters, and the limit is "
            f"{MAX_LENGTH:,}. Name its repeated parts under [definitions]."
        )
    return _Parser(source).formula()


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if word in _SUPERSCRIPTS:
            yield _Token("symbol", "^", match.start())
            yield _Token("number", _SUPERSCRIPTS[word], match.start())
        elif word.lower() in KEYWORDS:
            yield _Token("symbol", word.lower(), match.start())
        elif kind != "space":
            yield _Token(kind, _SPELLINGS.get(word, word.replace("−", "-")), match.start())
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.pending = list(_tokens(source.text))[::-1]
        self.nesting = 0

    def formula(self) -> Node:
        tree = self.rule("or")
        self.expect("")
        return tree

    def rule(self, name: str) -> Node:
        """Parse the operations that bind at least as tightly as `name`."""
        token = self.pending[-1]
        if name == "not":
            return (
                Node("not", token.position, operands=(self.nested("not"),))
                if self.accept("not")
                else self.rule("compare")
            )
        if name == "sign":
            if self.accept("+", "-"):
                return Node("sign", token.position, token.text, (self.nested("sign"),))
            base = self.atom()
            caret = self.accept("^")
            return Node("power", caret.position, operands=(base, self.nested("sign"))) if caret else base
        operands, signs = [self.rule(_OPERAND[name])], []
        while sign := self.accept(*_CHAINS[name]):
            signs.append(sign.text)
            operands.append(self.rule(_OPERAND[name]))
        return Node(name, token.position, "", tuple(operands), tuple(signs)) if signs else operands[0]

    def nested(self, name: str) -> Node:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.source.fail(
                self.pending[-1].position,
                f"the nesting is deeper than the limit of {MAX_NESTING}; simplify the formula",
            )
        tree = self.rule(name)
        self.nesting -= 1
        return tree

    def atom(self) -> Node:
        token = self.pending.pop()
        if token.kind == "number":
            return Node("number", token.position, token.text)
        if token.text == "(":
            tree = self.nested("or")
            self.expect(")")
            return tree
        if token.kind != "name":
            found = "the formula ends" if token.kind == "end" else f"{token.text!r} stands"
            cure = f"; {_CURES[token.text]}" if token.text in _CURES else ""
            self.source.fail(token.position, f"{found} where a number, a name or '(' is needed{cure}")
        if self.accept("("):
            arguments = [self.nested("or")]
            while self.accept(","):
                arguments.append(self.nested("or"))
            self.expect(")")
            return Node("call", token.position, token.text, tuple(arguments))
        if token.text in ("x", "X") and self.accept("["):
            index = self.pending.pop()
            if index.text not in ("0", "1", "2"):
                self.source.fail(index.position, "write x[0], x[1] or x[2]")
            self.expect("]")
            return Node("name", token.position, f"x{int(index.text) + 1}")
        name = Node("name", token.position, token.text)
        if re.fullmatch(r"\[[0-9]{1,3}\]", "".join(each.text for each in self.pending[:-4:-1])):
            index, self.pending = self.pending[-2], self.pending[:-3]
            return Node("index", index.position, index.text, (name,))
        return name

    def accept(self, *symbols: str) -> _Token | None:
        return self.pending.pop() if self.pending[-1].text in symbols else None

    def expect(self, symbol: str) -> None:
        token = self.pending[-1]
        if self.accept(symbol):
            return
        if token.kind == "end":
            message = f"a {symbol!r} is missing"
        elif token.kind != "symbol" or token.text == "(":
            message = f"an operator is missing before {token.text!r}; write a product with *, as in 2*x"
        elif token.text == ")":
            message = "this ')' closes nothing; remove it or add the '('"
        else:
            message = f"{token.text!r} is not understood here; {_CURES.get(token.text, 'remove it')}"
        self.source.fail(token.position, message)
