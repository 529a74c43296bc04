"""PDDL text as nested lists of lower-case words, each of which knows its place."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from mptp.base import limits
from mptp.base.errors import InputError

_TOKEN = re.compile(r";[^\n]*|[()]|\??[^\s();?]+|\?")


class Source(NamedTuple):
    name: str
    text: str


@dataclass(slots=True, eq=False)
class Node:
    """A word, or with `word` empty, a parenthesised list of `items`."""

    source: Source
    offset: int
    word: str = ""
    items: tuple[Node, ...] = ()

    @property
    def head(self) -> str:
        return self.items[0].word if self.items else ""

    @property
    def place(self) -> str:
        text = self.source.text
        line = text.count("\n", 0, self.offset) + 1
        column = self.offset - text.rfind("\n", 0, self.offset)
        return f"{self.source.name}:{line}:{column}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def expected(self, what: str) -> InputError:
        found = self.word or (f"({self.head} ...)" if self.items else "()")
        return self.error(f"expected {what}, found {found[:60]!r}")

    def name(self, what: str) -> str:
        if not self.word or self.word[0] in "?:" or self.word == "-":
            raise self.expected(what)
        return self.word

    def listed(self, what: str) -> tuple[Node, ...]:
        if self.word:
            raise self.expected(f"{what} in parentheses")
        return self.items

    def operands(self, count: int) -> tuple[Node, ...]:
        if len(self.items) != count + 1:
            raise self.error(f"{self.head!r} takes {count} argument{'s' * (count != 1)}, not {len(self.items) - 1}")
        return self.items[1:]


def parse(source: Source) -> Node:
    """The file's one `(define ...)`."""
    starts: list[int] = []
    levels: list[list[Node]] = [[]]
    for match in _TOKEN.finditer(source.text):
        word, offset = match.group(), match.start()
        if word == "(":
            if len(starts) == limits.NESTING:
                raise Node(source, offset).error(f"nested deeper than the limit of {limits.NESTING} levels")
            starts.append(offset)
            levels.append([])
        elif word == ")":
            if not starts:
                raise _surplus(levels[0], Node(source, offset))
            items = tuple(levels.pop())
            levels[-1].append(Node(source, starts.pop(), items=items))
        elif word[0] != ";":
            levels[-1].append(Node(source, offset, word.lower()))
    if starts:
        raise _unclosed(source, starts, levels)
    forms = [form for form in levels[0] if form.head != "in-package"]
    if not forms:
        raise Node(source, 0).error("the file is empty; expected (define ...)")
    if forms[0].head != "define":
        raise forms[0].expected("(define ...)")
    if len(forms) > 1:
        raise _surplus(forms, forms[1])
    return forms[0]


def _surplus(forms: list[Node], parenthesis: Node) -> InputError:
    """Point at the first thing that a surplus ')' pushed out of its list."""
    strays = [item for item in forms[0].items[1:] if item.word] if forms else []
    if strays:
        return strays[0].error(f"{strays[0].word!r} stands outside any section; is there a surplus ')' before it?")
    if len(forms) > 1:
        return forms[1].error("text after the end of (define ...); is there a surplus ')' before it?")
    return parenthesis.error("surplus ')'")


def _unclosed(source: Source, starts: list[int], levels: list[list[Node]]) -> InputError:
    """Point at the section that swallowed the next one, if there is one."""
    for section in levels[1]:
        if any(item.head.startswith(":") for item in section.items):
            return section.error(f"({section.head} ...) is not closed before the next section; a ')' is missing")
    return Node(source, starts[-1]).error("this '(' is never closed")
