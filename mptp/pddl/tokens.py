"""Splits PDDL text into nested lists of lower-case words (S-expressions).

Every word and list remembers its place in the file, so that an error can point at it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from mptp.base import limits
from mptp.base.errors import InputError

# A comment, a parenthesis or a word. A "?" begins a new word even with no space before it.
_TOKEN = re.compile(r";[^\n]*|[()]|\??[^\s();?]+|\?")
_LONGEST_QUOTE = 60  # characters of the user's text in a message


class Source(NamedTuple):
    """The text of a domain or a problem."""

    name: str  # what messages call it, usually a path
    text: str


@dataclass(slots=True, eq=False)
class Node:
    """A word, or with `word` empty, a parenthesised list of `items`."""

    source: Source
    offset: int  # of its first character in the text
    word: str = ""
    items: tuple[Node, ...] = ()

    @property
    def head(self) -> str:
        """The word with which this list begins, or an empty string."""
        if not self.items:
            return ""
        return self.items[0].word

    @property
    def place(self) -> str:
        """The file, line and column, as `name:line:column`."""
        text = self.source.text
        line = text.count("\n", 0, self.offset) + 1
        column = self.offset - text.rfind("\n", 0, self.offset)
        return f"{self.source.name}:{line}:{column}"

    def error(self, cause: str) -> InputError:
        """An error that points at this node."""
        return InputError(f"{self.place}: {cause}")

    def expected(self, what: str) -> InputError:
        """An error that says what should stand here, and what does."""
        if self.word:
            found = self.word
        elif self.items:
            found = f"({self.head} ...)"
        else:
            found = "()"
        return self.error(f"expected {what}, found {found[:_LONGEST_QUOTE]!r}")

    def name(self, what: str) -> str:
        """This word, which must be a plain name and no variable or keyword. `what` describes it in the error."""
        if not self.word or self.word[0] in "?:" or self.word == "-":
            raise self.expected(what)
        return self.word

    def listed(self, what: str) -> tuple[Node, ...]:
        """The items of this node, which must be a list. `what` describes it in the error."""
        if self.word:
            raise self.expected(f"{what} in parentheses")
        return self.items

    def operands(self, count: int) -> tuple[Node, ...]:
        """The items after the head, of which there must be exactly `count`."""
        if len(self.items) != count + 1:
            raise self.error(wrong_arity(self.head, count, len(self.items) - 1))
        return self.items[1:]


def wrong_arity(name: str, wanted: int, given: int) -> str:
    """The cause of an error in the number of arguments."""
    noun = "argument" if wanted == 1 else "arguments"
    return f"{name!r} takes {wanted} {noun}, not {given}"


def parse(source: Source) -> Node:
    """The file's one `(define ...)`."""
    # Old files begin with Lisp's (in-package "PDDL").
    forms = [form for form in _top_level_forms(source) if form.head != "in-package"]
    if not forms:
        raise Node(source, 0).error("the file is empty; expected (define ...)")
    if forms[0].head != "define":
        raise forms[0].expected("(define ...)")
    if len(forms) > 1:
        raise _surplus(forms, forms[1])
    return forms[0]


def _top_level_forms(source: Source) -> list[Node]:
    starts: list[int] = []  # the offsets of the lists that are open
    levels: list[list[Node]] = [[]]  # the items so far of the file and of each open list
    for match in _TOKEN.finditer(source.text):
        word = match.group()
        offset = match.start()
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
    return levels[0]


def _surplus(forms: list[Node], parenthesis: Node) -> InputError:
    """Point at the first thing that a surplus ')' pushed out of its list."""
    if forms:
        for item in forms[0].items[1:]:
            if item.word:
                return item.error(f"{item.word!r} stands outside any section; is there a surplus ')' before it?")
    if len(forms) > 1:
        return forms[1].error("text after the end of (define ...); is there a surplus ')' before it?")
    return parenthesis.error("surplus ')'")


def _unclosed(source: Source, starts: list[int], levels: list[list[Node]]) -> InputError:
    """Point at the section that swallowed the next one, if there is one."""
    for section in levels[1]:
        if any(item.head.startswith(":") for item in section.items):
            return section.error(f"({section.head} ...) is not closed before the next section; a ')' is missing")
    return Node(source, starts[-1]).error("this '(' is never closed")
