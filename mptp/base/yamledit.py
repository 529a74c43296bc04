"""Changes values in a YAML file's text, and leaves every other character as the user wrote it."""

import math
import os
import re
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

import yaml

from mptp.base.errors import InputError
from mptp.base.files import PathLike
from mptp.base.yamlfile import Document, parse_number

Splice = tuple[int, int, str]


def plain(node: yaml.Node) -> Any:
    """Keys are text, and so is all that is no number."""
    if isinstance(node, yaml.MappingNode):
        merged = [each for k, v in node.value if k.tag.endswith(":merge") for each in _items(v)]
        own = {key.value: plain(value) for key, value in node.value if not key.tag.endswith(":merge")}
        return {k: v for each in reversed(merged) for k, v in plain(each).items()} | own
    if isinstance(node, yaml.SequenceNode):
        return [plain(each) for each in node.value]
    number = parse_number(node.value)
    return None if node.tag.endswith(":null") else node.value if number is None else number


def _items(node: yaml.Node) -> list[yaml.Node]:
    return node.value if isinstance(node, yaml.SequenceNode) else [node]


def _flow(value: Any) -> str:
    def tidy(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: tidy(each) for key, each in part.items()}
        if isinstance(part, list | tuple):
            return [tidy(each) for each in part]
        return int(part) if isinstance(part, float) and part.is_integer() else part

    return yaml.safe_dump([tidy(value)], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf)[
        1:-2
    ]


def _as_read(value: Any) -> Any:
    return plain(Document("", f"[{_flow(value)}]").root)[0]


def with_sections(document: Document, sections: dict[str, Any]) -> str:
    """The document's text with these top-level keys set, or taken out where the value is None."""
    old = plain(document.root)
    new = {key: value for key, value in (old | sections).items() if value is not None or key not in sections}
    text = document.text if document.text.endswith("\n") else f"{document.text}\n"
    splices = list(_Editor(text).mapping(document.root, new))
    for start, end, words in sorted(splices, key=lambda splice: splice[:2])[::-1]:
        text = text[:start] + words + text[end:]
    try:
        if plain(Document(document.path, text).root) == _as_read(new):
            return text
    except InputError:
        pass
    raise InputError(f"{document.path}: cannot be changed in place, since a part to change is shared through an anchor")


def as_saved(text: str, original: PathLike) -> bytes:
    """With the line ends of the original, if there is one."""
    has_returns = os.path.isfile(original) and b"\r\n" in Path(original).read_bytes().replace(b"\0", b"")
    return text.replace("\n", "\r\n" if has_returns else "\n").encode()


class _Editor:
    def __init__(self, text: str) -> None:
        self._text, self._lines = text, list(accumulate(map(len, text.splitlines(keepends=True)), initial=0))

    def _at(self, mark: Any) -> int:
        return self._lines[mark.line] + mark.column

    def _end(self, node: Any, after: int) -> int:
        """Of a value that follows this place. A block's own mark lies beyond the comments after it."""
        if self._at(node.start_mark) < after:  # an alias has its anchor's marks
            alias = re.compile(r"\*[^\s,\]}]+").search(self._text, after)
            return alias.end() if alias else after
        if isinstance(node, yaml.ScalarNode) or node.flow_style:
            return len(self._text[: self._at(node.end_mark)].rstrip("\n"))
        if isinstance(node, yaml.MappingNode):
            return self._end(node.value[-1][1], self._at(node.value[-1][0].end_mark))
        return self._end(node.value[-1], self._at(node.start_mark))

    def _entry(self, value: Any, column: int | None) -> str:
        """What follows a key in this column, or in braces. Named places get a line each."""
        if column is None or not (
            isinstance(value, dict) and value and all(isinstance(v, dict | list) for v in value.values())
        ):
            return f": {_flow(value)}"
        return ":" + "".join(f"\n{' ' * (column + 2)}{_flow(key)}: {_flow(each)}" for key, each in value.items())

    def mapping(self, node: Any, new: dict[str, Any]) -> Iterator[Splice]:
        old, column = plain(node), None if node.flow_style else node.value[0][0].start_mark.column
        own = {key.value for key, _ in node.value}
        added = [name for name in new if name not in own and (name not in old or old[name] != _as_read(new[name]))]
        for key, value in node.value:
            start, after = self._at(key.start_mark), self._at(key.end_mark)
            if key.value in new:
                yield from self._value(value, after, new[key.value], column)
            elif renamed := [name for name in added if _as_read(new[name]) == plain(value)]:
                added.remove(renamed[0])
                yield start, after, _flow(renamed[0])
            elif key.value in old and column is None:
                comma = re.compile(r"\s*,? *").match(self._text, end := self._end(value, after))
                yield start, comma.end() if comma else end, ""
            elif key.value in old:
                yield start - key.start_mark.column, self._text.index("\n", self._end(value, after)) + 1, ""
        entries = [_flow(name) + self._entry(new[name], column) for name in added]
        if column is None:
            first = self._at(node.value[0][0].start_mark)
            yield first, first, "".join(f"{each}, " for each in entries)
        else:
            end = self._text.index("\n", self._end(node, 0)) + 1
            yield end, end, "".join(f"{' ' * column}{each}\n" for each in entries)

    def _value(self, node: Any, after: int, new: Any, column: int | None) -> Iterator[Splice]:
        if plain(node) == _as_read(new):
            return
        is_own = self._at(node.start_mark) >= after and node.value
        is_spread = node.start_mark.line < node.end_mark.line
        if is_own and is_spread and isinstance(node, yaml.MappingNode) and isinstance(new, dict) and new:
            yield from self.mapping(node, new)
        elif is_own and isinstance(node, yaml.SequenceNode) and isinstance(new, list) and len(new) == len(node.value):
            for item, value in zip(node.value, new, strict=True):
                if plain(item) != _as_read(value):
                    yield self._at(item.start_mark), self._end(item, 0), _flow(value)
        else:
            yield after, self._end(node, after), self._entry(new, None if node.value else column)
