"""Changes values in a YAML file's text, and leaves every other character as the user wrote it.

The old tree is compared with the new values, and each difference becomes a splice of the text. The result is read
again, and is refused unless it holds exactly the new values.

In YAML's own terms, the *flow* style uses brackets and braces, and the *block* style uses indentation.
"""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mptp.base.errors import InputError
from mptp.base.files import PathLike
from mptp.base.yamlfile import Document, is_merge_key, items_of, parse_number

_ALIAS = re.compile(r"\*[^\s,\]}]+")
_SEPARATOR = re.compile(r"\s*,? *")  # after an entry in braces
_INDENT = 2  # columns
_NAME_KEYS = ("floor", "visit", "from", "to")  # their values stay text, since a name 01 is not the name 1


class _Splice(NamedTuple):
    """Text to put in place of the characters from `start` up to `end`."""

    start: int
    end: int
    text: str


def plain(node: yaml.Node) -> Any:
    """The node as dicts, lists, floats and None, with no schema. Keys are text, and so is every other word."""
    if isinstance(node, yaml.MappingNode):
        return _plain_mapping(node)
    if isinstance(node, yaml.SequenceNode):
        return [plain(item) for item in node.value]
    if node.tag.endswith(":null"):
        return None
    number = parse_number(node.value)
    if number is None:
        return node.value
    return number


def _plain_mapping(node: yaml.MappingNode) -> dict[str, Any]:
    sources = []
    own = {}
    for key, value in node.value:
        if is_merge_key(key):
            sources += items_of(value)
        elif key.value in _NAME_KEYS and isinstance(plain(value), float):
            own[key.value] = value.value
        else:
            own[key.value] = plain(value)
    merged = {}
    for source in reversed(sources):  # so that the first one wins
        merged.update(plain(source))
    return merged | own


def with_sections(document: Document, sections: dict[str, Any]) -> str:
    """The document's text with these top-level keys set, or taken out where the value is None."""
    new = plain(document.root)
    for key, value in sections.items():
        if value is None:
            new.pop(key, None)
        else:
            new[key] = value
    text = document.text
    if not text.endswith("\n"):
        text += "\n"
    splices = sorted(_Editor(text).mapping(document.root, new), key=lambda splice: (splice.start, splice.end))
    for splice in reversed(splices):  # so that the offsets of the others stay true
        text = text[: splice.start] + splice.text + text[splice.end :]
    if not _reads_as(document.path, text, new):
        cause = "cannot be changed in place, since a part to change is shared through an anchor"
        raise InputError(f"{document.path}: {cause}")
    return text


def as_saved(text: str, original: PathLike) -> bytes:
    """The text as UTF-8, with the line ends of the original file if there is one."""
    if os.path.isfile(original):
        data = Path(original).read_bytes().replace(b"\0", b"")  # UTF-16 and UTF-32 have zeros between the two
        if b"\r\n" in data:
            text = text.replace("\n", "\r\n")
    return text.encode()


def _reads_as(path: str, text: str, value: Any) -> bool:
    try:
        return plain(Document(path, text).root) == _as_read(value)
    except InputError:
        return False


def _as_read(value: Any) -> Any:
    """What `plain` gives for the value once it has been written."""
    return plain(Document("", f"[{flow(value)}]").root)[0]


def flow(value: Any) -> str:
    """The value in the flow style. It is dumped inside a list, since a lone word would get a document's end mark."""
    listed = yaml.safe_dump(
        [_tidied(value)], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    )
    return listed.removeprefix("[").removesuffix("]\n")


def _tidied(value: Any) -> Any:
    """The value with lists for tuples, and integers for whole floats."""
    if isinstance(value, dict):
        return {key: _tidied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tidied(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _text_after_key(value: Any, column: int | None) -> str:
    """The colon and the value, for a key in this column or, with None, in braces. Named places get a line each."""
    if column is not None and _is_list_of_mappings(value):
        return "\n".join([":", *(f"{' ' * (column + _INDENT)}- {flow(item)}" for item in value)])
    if column is None or not _is_table(value):
        return f": {flow(value)}"
    indent = " " * (column + _INDENT)
    lines = [f"{indent}{flow(key)}: {flow(item)}" for key, item in value.items()]
    return "\n".join([":", *lines])


def _is_table(value: Any) -> bool:
    if not isinstance(value, dict) or not value:
        return False
    return all(isinstance(item, dict | list) for item in value.values())


def _is_list_of_mappings(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _origins(node: Any, new: list[Any]) -> list[int | None]:
    """For each new item of a list, the index of an old one that equals it, if any. No old one is used twice."""
    unused = defaultdict[str, list[int]](list)
    for index, item in enumerate(node.value):
        unused[repr(plain(item))].append(index)
    origins = list[int | None]()
    for value in _as_read(new):
        equals = unused[repr(value)]
        origins.append(equals.pop(0) if equals else None)
    return origins


def _is_rearranged(node: Any, new: list[Any]) -> bool:
    """Whether a list's items come, go or move, and are not just changed where they stand."""
    if len(new) != len(node.value):
        return True
    old = plain(node)
    changed = [(before, after) for before, after in zip(old, _as_read(new), strict=True) if before != after]
    return not {repr(before) for before, _ in changed}.isdisjoint(repr(after) for _, after in changed)


def _added_keys(node: Any, new: dict[str, Any]) -> list[str]:
    """The keys that the mapping must gain. One that a merge brings in is needed only if its value changes."""
    old = plain(node)
    own = {key.value for key, _ in node.value}
    added = []
    for name, value in new.items():
        if name in own:
            continue
        if name not in old or old[name] != _as_read(value):
            added.append(name)
    return added


def _key_column(mapping: Any) -> int | None:
    """The column of a block mapping's keys, or None for a mapping in braces."""
    if mapping.flow_style:
        return None
    first_key, _ = mapping.value[0]
    return first_key.start_mark.column


class _Editor:
    """Finds the splices that turn the nodes of one text into new values."""

    def __init__(self, text: str) -> None:
        self._text = text
        line_lengths = map(len, text.splitlines(keepends=True))
        self._line_starts = list(accumulate(line_lengths, initial=0))

    def mapping(self, node: Any, new: dict[str, Any]) -> Iterator[_Splice]:
        """The splices for a mapping. A key that goes while another comes with the same value is renamed."""
        old = plain(node)
        column = _key_column(node)
        added = _added_keys(node, new)
        for key, value in node.value:
            key_end = self._offset(key.end_mark)
            if key.value in new:
                yield from self._value(value, key_end, new[key.value], column)
                continue
            new_names = [name for name in added if _as_read(new[name]) == plain(value)]
            if new_names:
                added.remove(new_names[0])
                yield _Splice(self._offset(key.start_mark), key_end, flow(new_names[0]))
            elif key.value in old:  # a merge key is not, and stays
                yield self._removal(key, value, in_braces=column is None)
        entries = [flow(name) + _text_after_key(new[name], column) for name in added]
        yield self._insertion(node, entries, column)

    def _removal(self, key: Any, value: Any, in_braces: bool) -> _Splice:
        start = self._offset(key.start_mark)
        end = self._end(value, self._offset(key.end_mark))
        if in_braces:
            separator = _SEPARATOR.match(self._text, end)
            assert separator is not None  # the pattern matches an empty text too
            return _Splice(start, separator.end(), "")
        return _Splice(start - key.start_mark.column, self._next_line(end), "")

    def _insertion(self, mapping: Any, entries: list[str], column: int | None) -> _Splice:
        """New entries go first in braces, and last in a block."""
        if column is None:
            first_key, _ = mapping.value[0]
            start = self._offset(first_key.start_mark)
            return _Splice(start, start, "".join(f"{entry}, " for entry in entries))
        end = self._next_line(self._end(mapping, 0))
        indent = " " * column
        return _Splice(end, end, "".join(f"{indent}{entry}\n" for entry in entries))

    def _value(self, node: Any, key_end: int, new: Any, column: int | None) -> Iterator[_Splice]:
        """The splices for a key's value. It is edited in parts where that keeps the user's layout and comments."""
        if plain(node) == _as_read(new):
            return
        if node.value and not self._is_alias(node, key_end):
            spans_lines = node.start_mark.line < node.end_mark.line
            are_mappings = isinstance(node, yaml.MappingNode) and isinstance(new, dict)
            if are_mappings and spans_lines and new:
                yield from self.mapping(node, new)
                return
            are_lists = isinstance(node, yaml.SequenceNode) and isinstance(new, list)
            if are_lists and new and not node.flow_style and _is_rearranged(node, new):
                yield self._rearrangement(node, key_end, new)
                return
            if are_lists and len(new) == len(node.value):
                yield from self._items(node, new)
                return
        if node.value:
            column = None  # only what was empty may grow into a block
        yield _Splice(key_end, self._end(node, key_end), _text_after_key(new, column))

    def _items(self, node: Any, new: list[Any]) -> Iterator[_Splice]:
        for item, value in zip(node.value, new, strict=True):
            if plain(item) == _as_read(value):
                continue
            is_block = isinstance(item, yaml.MappingNode) and not item.flow_style
            if is_block and isinstance(value, dict) and item.value[0][0].value in value:  # that key's line has the dash
                yield from self.mapping(item, value)
            else:
                yield _Splice(self._offset(item.start_mark), self._end(item, 0), flow(value))

    def _rearrangement(self, node: Any, key_end: int, new: list[Any]) -> _Splice:
        """The splice for a block list. Each item that stays takes along its lines and the comments above them."""
        borders = [self._next_line(key_end)]
        for item in node.value:
            borders.append(self._next_line(self._end(item, borders[-1])))
        indent = " " * node.start_mark.column
        parts = []
        for value, origin in zip(new, _origins(node, new), strict=True):
            if origin is None:
                parts.append(f"{indent}- {flow(value)}\n")
            else:
                parts.append(self._text[borders[origin] : borders[origin + 1]])
        return _Splice(borders[0], borders[-1], "".join(parts))

    def _offset(self, mark: Any) -> int:
        return self._line_starts[mark.line] + mark.column

    def _next_line(self, offset: int) -> int:
        return self._text.index("\n", offset) + 1

    def _is_alias(self, node: Any, after: int) -> bool:
        """An alias has the marks of its anchor, so it seems to start before the offset that it follows."""
        return self._offset(node.start_mark) < after

    def _end(self, node: Any, after: int) -> int:
        """Where the text ends of a value that follows the offset `after`."""
        if self._is_alias(node, after):
            alias = _ALIAS.search(self._text, after)
            return alias.end() if alias else after
        if isinstance(node, yaml.ScalarNode) or node.flow_style:
            return len(self._text[: self._offset(node.end_mark)].rstrip("\n"))
        # A block's own end mark lies beyond the comments after it, so its last value counts.
        if isinstance(node, yaml.MappingNode):
            last_key, last_value = node.value[-1]
            return self._end(last_value, self._offset(last_key.end_mark))
        return self._end(node.value[-1], self._offset(node.start_mark))
