"""Reads a YAML file against a schema, with errors that name the line, the column and the key.

PyYAML only builds the tree of nodes. The schema, which is a msgspec type, decides what each word means, so `1e-3` is a
number and `no` can be a name.
"""

import copy
import math
import operator
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import yaml
from msgspec import Struct
from msgspec import inspect as schema

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, read_text

T = TypeVar("T")
Keys = tuple[str | int, ...]  # the way from the root to a value: keys of mappings and indices of lists

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_MOST_VISITS = 2 * limits.WORLD_BYTES  # to nodes; only aliases that multiply can make a file need more
_LONGEST_QUOTE = 60  # characters of the user's text in a message
_MOST_DIGITS = 30  # an integer with fewer is read exactly, and not through a float
# The types of a union that each kind of node can stand for.
_SHAPES: dict[type, tuple[type, ...]] = {
    yaml.MappingNode: (schema.StructType, schema.DictType),
    yaml.SequenceNode: (schema.ListType, schema.TupleType),
}


class _Entry(NamedTuple):
    key: yaml.Node
    value: yaml.Node


class _Versioned(Struct):
    format: int | None = None


class Document:
    """A parsed YAML file. `root` is its tree of nodes, and `text` what it was parsed from."""

    def __init__(self, path: PathLike, text: str | None = None) -> None:
        """Read the file. If `text` is given, it stands for the file's content."""
        if text is None:
            text = read_text(path, limits.WORLD_BYTES)
        self.path = str(path)
        self.text = text
        self._visits = 0
        self._ignore_unknown = False
        # OpenCV begins its files with a line that is no YAML, and that ROS's reader passes over.
        self.root = self._compose(re.sub(r"\A%YAML[: ].*", "", self.text))

    def _compose(self, text: str) -> yaml.Node:
        try:
            self._check_depth(text)  # first, since composing recurses
            # Some editors end a file with a second, empty document.
            roots = [root for root in yaml.compose_all(text, _LOADER) if not _is_null(root)]
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except yaml.YAMLError as error:
            raise InputError(f"{self.path}: not valid YAML: {str(error).splitlines()[0]}") from None
        if not roots:
            raise InputError(f"{self.path}:1:1: the file is empty")
        if len(roots) > 1:
            raise InputError(f"{self._at(roots[1])}: a second YAML document begins here; a file holds only one")
        return roots[0]

    def _check_depth(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, _LOADER):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > limits.NESTING:
                raise InputError(f"{self._at(event)}: nested deeper than the limit of {limits.NESTING} levels")

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> InputError:
        mark = error.problem_mark or error.context_mark
        place = self.path
        if mark:
            place += f":{mark.line + 1}:{mark.column + 1}"
        cause = _plain_cause(text, mark)
        if not cause:
            cause = f"{error.problem} {error.context or ''}".strip()
        return InputError(f"{place}: not valid YAML: {cause}")

    def drop_repeated_keys(self) -> list[str]:
        """At the top, keep the first of each key, as ROS does. Returns a remark on each one that said otherwise."""
        firsts: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        remarks = []
        if isinstance(self.root, yaml.MappingNode):
            for key, value in self.root.value:
                first, kept = firsts.setdefault(str(key.value), (key, value))
                if kept is not value and _words(kept) != _words(value):
                    line = first.start_mark.line + 1
                    remarks.append(f"{self._at(key)}: {key.value} is given again; as in Nav2, line {line} counts")
            self.root.value = list(firsts.values())
        return remarks

    def has_key(self, name: str) -> bool:
        """Whether the file itself has this key at its top level."""
        return isinstance(self.root, yaml.MappingNode) and any(key.value == name for key, _ in self.root.value)

    def within(self, *keys: str | int) -> "Document":
        """The same file, with the value at `keys` as its root."""
        part = copy.copy(self)
        part.root = self._at_keys(keys)
        return part

    def given(self, *keys: str | int) -> set[str]:
        """The keys of the mapping at `keys`, or of the nearest one around it."""
        node = self._at_keys(keys)
        if not isinstance(node, yaml.MappingNode):
            return set()
        return set(self._entries(node))

    def read(self, kind: type[T], ignore_unknown: bool = False) -> T:
        """The file's content as the type `kind`. A key that the type lacks is an error, unless `ignore_unknown`."""
        self._ignore_unknown = ignore_unknown
        return self._convert(self.root, schema.type_info(kind), ())

    def leaves(self) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
        """Each word and list that mappings lead to, with the keys on the way. A repeated key comes again, in order."""
        pending: list[tuple[tuple[str, ...], yaml.Node, int]] = [((), self.root, 0)]
        while pending:
            keys, node, depth = pending.pop()
            self._visit(node, depth)
            if not isinstance(node, yaml.MappingNode) or not _has_names(node):
                yield keys, node
                continue
            merged = [(keys, source) for key, value in node.value if is_merge_key(key) for source in items_of(value)]
            own = [((*keys, key.value), value) for key, value in node.value if not is_merge_key(key)]
            for inner_keys, inner in [*reversed(own), *merged]:  # so that what wins in YAML comes out last
                pending.append((inner_keys, inner, depth + 1))

    def read_value(self, node: yaml.Node, kind: Any, name: str) -> Any:
        """One of the `leaves` as the type `kind`. An error calls it by `name`."""
        return self._convert(node, schema.type_info(kind), (name,))

    def place_of(self, node: yaml.Node) -> str:
        """File, line and column of one of the `leaves`."""
        return self._at(node)

    def check_format(self, kind: str, known: int) -> None:
        """Refuse a file whose `format` is not `known`. Do so first, since a later format's new keys would puzzle."""
        version = self.read(_Versioned, ignore_unknown=True).format
        if version not in (None, known):
            raise self.error(("format",), f"this mptp reads {kind} format {known}, not {version}")

    def place(self, *keys: str | int) -> str:
        """File, line and column of the value at `keys`, or of the nearest one around it."""
        return self._at(self._at_keys(keys))

    def _at_keys(self, keys: Keys) -> yaml.Node:
        node = self.root
        for key in keys:
            if isinstance(node, yaml.MappingNode):
                entries = self._entries(node)
                in_lower_case = {name.lower(): entry for name, entry in entries.items()}
                entry = entries.get(str(key)) or in_lower_case.get(str(key))
                if entry:
                    node = entry.value
            elif isinstance(node, yaml.SequenceNode) and isinstance(key, int):
                node = node.value[key]
        return node

    def error(self, keys: Keys, cause: str) -> InputError:
        """An error that points at the value at `keys`."""
        return InputError(f"{self.place(*keys)}: {cause}")

    def _at(self, item: Any) -> str:
        return f"{self.path}:{item.start_mark.line + 1}:{item.start_mark.column + 1}"

    def _fault(self, node: yaml.Node, keys: Keys, cause: str) -> InputError:
        name = ".".join(key for key in keys if isinstance(key, str))
        if name:
            cause = f"{name}: {cause}"
        return InputError(f"{self._at(node)}: {cause}")

    def _expected(self, node: yaml.Node, keys: Keys, what: str) -> InputError:
        return self._fault(node, keys, f"expected {what}, found {_described(node)}")

    def _visit(self, node: yaml.Node, depth: int) -> None:
        """Count the work, since a small file can expand without end through its aliases."""
        self._visits += 1
        if self._visits > _MOST_VISITS or depth > limits.NESTING:
            raise self._fault(node, (), "its aliases expand past the limit on a file's size")

    def _entries(self, node: yaml.Node, merge_depth: int = 0) -> dict[str, _Entry]:
        """A mapping's entries, with those that `<<` merges in. Its own win, and then those merged earlier."""
        if not isinstance(node, yaml.MappingNode):
            raise self._expected(node, (), "keys and values")
        own: dict[str, _Entry] = {}
        merged: dict[str, _Entry] = {}
        for key, value in node.value:
            if merge_depth:
                self._visit(key, merge_depth)
            if not isinstance(key, yaml.ScalarNode):
                raise self._expected(key, (), "a name")
            if is_merge_key(key):
                for source in items_of(value):
                    merged = self._entries(source, merge_depth + 1) | merged
            elif key.value in own:
                first_line = own[key.value].key.start_mark.line + 1
                raise self._fault(key, (), f"duplicate key {key.value!r}; it is also on line {first_line}")
            else:
                own[key.value] = _Entry(key, value)
        return merged | own

    def _convert(self, node: yaml.Node, kind: schema.Type, keys: Keys) -> Any:
        """The node's value as the type `kind`."""
        self._visit(node, len(keys))
        match kind:
            case schema.AnyType() | schema.CustomType():  # left to the caller, who has `read_value` for it
                return node
            case schema.UnionType():
                if _is_null(node) and kind.includes_none:
                    return None
                return self._convert(node, _fitting_option(node, kind), keys)
            case schema.StructType(cls=struct):
                return struct(**dict(self._fields(node, kind, keys)))
            case schema.DictType(value_type=inner):
                entries = self._mapping(node, keys)
                return {name: self._convert(entry.value, inner, (*keys, name)) for name, entry in entries.items()}
            case schema.TupleType():
                return self._tuple(node, kind, keys)
            case schema.ListType():
                return self._list(node, kind, keys)
        return self._scalar(node, kind, keys)

    def _tuple(self, node: yaml.Node, kind: schema.TupleType, keys: Keys) -> tuple[Any, ...]:
        types = kind.item_types
        if not isinstance(node, yaml.SequenceNode) or len(node.value) != len(types):
            raise self._expected(node, keys, f"a list of {len(types)}")
        return tuple(self._convert(item, types[index], (*keys, index)) for index, item in enumerate(node.value))

    def _list(self, node: yaml.Node, kind: schema.ListType, keys: Keys) -> list[Any]:
        least = kind.min_length or 0
        if _is_null(node) and least == 0:
            return []
        if not isinstance(node, yaml.SequenceNode) or len(node.value) < least:
            wanted = f"a list of at least {least}" if least else "a list"
            raise self._expected(node, keys, wanted)
        return [self._convert(item, kind.item_type, (*keys, index)) for index, item in enumerate(node.value)]

    def _mapping(self, node: yaml.Node, keys: Keys) -> dict[str, _Entry]:
        if _is_null(node):
            return {}
        if not isinstance(node, yaml.MappingNode):
            raise self._expected(node, keys, "keys and values")
        return self._entries(node)

    def _fields(self, node: yaml.Node, kind: schema.StructType, keys: Keys) -> Iterator[tuple[str, Any]]:
        entries = self._mapping(node, keys)
        fields = {field.encode_name: field for field in kind.fields}
        for name, (key, value) in entries.items():
            if name in fields:
                yield fields[name].name, self._convert(value, fields[name].type, (*keys, name))
            elif not self._ignore_unknown:
                raise self._fault(key, keys, unknown("key", name, fields))
        for name, field in fields.items():
            if field.required and name not in entries:
                raise self._fault(node, keys, f"the key {name!r} is missing")

    def _scalar(self, node: yaml.Node, kind: schema.Type, keys: Keys) -> Any:
        word = node.value if isinstance(node, yaml.ScalarNode) else ""
        match kind:
            case schema.FloatType() | schema.IntType():
                return self._number(node, word, kind, keys)
            case schema.BoolType() if word.lower() in TRUTH:
                return TRUTH[word.lower()]
            case schema.LiteralType(values=choices) if word:
                by_word = {str(choice): choice for choice in choices}
                if word.lower() not in by_word:
                    raise self._fault(node, keys, unknown("choice", word, by_word))
                return by_word[word.lower()]
            case schema.StrType() if word and "\0" not in word:
                return word
            case schema.BoolType():
                raise self._expected(node, keys, "true or false")
        raise self._expected(node, keys, "a word")

    def _number(self, node: yaml.Node, word: str, kind: schema.FloatType | schema.IntType, keys: Keys) -> float:
        value = parse_number(word)
        if value is None:
            raise self._expected(node, keys, "a finite number")
        if isinstance(kind, schema.IntType):
            if not value.is_integer():
                raise self._expected(node, keys, "a whole number")
            value = int(value)
            if word.isdigit() and len(word) < _MOST_DIGITS:
                value = int(word)
        for limit, broken, wanted in (
            (kind.gt, operator.le, "above"),
            (kind.ge, operator.lt, "of at least"),
            (kind.lt, operator.ge, "below"),
            (kind.le, operator.gt, "of at most"),
        ):
            if limit is not None and broken(value, limit):
                raise self._expected(node, keys, f"a number {wanted} {limit:g}")
        return value


def _fitting_option(node: yaml.Node, union: schema.UnionType) -> schema.Type:
    """The first type of the union that has the node's shape, or else its first type."""
    options = [option for option in union.types if not isinstance(option, schema.NoneType)]
    for option in options:
        if isinstance(option, _SHAPES.get(type(node), ())):
            return option
    return options[0]


def _described(node: yaml.Node) -> str:
    if isinstance(node, yaml.SequenceNode):
        return f"a list of {len(node.value)}"
    if isinstance(node, yaml.MappingNode):
        return "keys and values"
    if node.value:
        return repr(node.value[:_LONGEST_QUOTE])
    return "nothing"


def _plain_cause(text: str, mark: Any) -> str:
    """Plain words for a common slip that the parser describes in its own terms, or else an empty string."""
    lines = text.split("\n")
    line = ""
    character = ""
    if mark and mark.line < len(lines):
        line = lines[mark.line]
        character = line[mark.column : mark.column + 1]
    if character == "\t" or re.match(r" *\t", line):
        return "this line is indented with a tab; YAML allows only spaces"
    if re.match(r"(<{7}|={7}|>{7})", line) or re.search(r"(?m)^<{7} ", text):
        return "the file holds the marks of a merge conflict"
    if re.search(r'"[^"]*\\', line):
        return "between double quotes a backslash starts an escape; write the path with / or in single quotes"
    if text.lstrip().startswith(("(define", ";")):
        return "this looks like PDDL"
    if character in ("@", "`", "%"):
        return f"a value that begins with {character} must be in quotes"
    return ""


def _words(node: yaml.Node) -> object:
    """Something by which to compare two words or lists of words. Deeper nodes equal only themselves."""
    return [item.value if isinstance(item, yaml.ScalarNode) else id(item) for item in items_of(node)]


def parse_number(word: str) -> float | None:
    """None unless the word is a finite decimal number."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word)
    if not math.isfinite(value):
        return None
    return value


def items_of(node: yaml.Node) -> list[yaml.Node]:
    """The items of a list, or else the node itself as the only item."""
    if isinstance(node, yaml.SequenceNode):
        return node.value
    return [node]


def is_merge_key(key: yaml.Node) -> bool:
    """Whether the key is `<<`, which copies in the entries of other mappings."""
    return key.tag.endswith(":merge")


def _has_names(mapping: yaml.MappingNode) -> bool:
    """Whether all of its keys are words. YAML also takes a template's {{ placeholder }} for a mapping."""
    return all(isinstance(key, yaml.ScalarNode) for key, _ in mapping.value)


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.tag.endswith(":null")
