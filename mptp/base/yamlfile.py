"""YAML read against a schema. The schema decides what each word means, so `1e-3` is a number and `no` can be a name."""

import math
import operator
import re
from collections.abc import Iterator
from typing import Any, TypeVar

import yaml
from msgspec import Struct
from msgspec import inspect as schema

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, read_text

T = TypeVar("T")
Keys = tuple[str | int, ...]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_SHAPES: dict[type, tuple[type, ...]] = {
    yaml.MappingNode: (schema.StructType, schema.DictType),
    yaml.SequenceNode: (schema.ListType, schema.TupleType),
}


class _Versioned(Struct):
    format: int | None = None


class Document:
    def __init__(self, path: PathLike, text: str | None = None) -> None:
        """With `text`, as if the file held that."""
        self.path, self._visits, self._ignore_unknown = str(path), 0, False
        self.text = read_text(path, limits.WORLD_BYTES) if text is None else text
        # OpenCV begins its files with a line that is no YAML, and that ROS's reader passes over.
        self.root = self._compose(re.sub(r"\A%YAML[: ].*", "", self.text))

    def _compose(self, text: str) -> yaml.Node:
        try:
            depth = 0
            for event in yaml.parse(text, _LOADER):  # composing recurses, so the depth is checked first
                depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
                if depth > limits.NESTING:
                    raise InputError(f"{self._at(event)}: nested deeper than the limit of {limits.NESTING} levels")
            # Some editors end a file with a second, empty document.
            roots = [root for root in yaml.compose_all(text, _LOADER) if not _is_null(root)]
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            place = f"{self.path}:{mark.line + 1}:{mark.column + 1}" if mark else self.path
            cause = _plain_cause(text, mark) or f"{error.problem} {error.context or ''}".strip()
            raise InputError(f"{place}: not valid YAML: {cause}") from None
        except yaml.YAMLError as error:
            raise InputError(f"{self.path}: not valid YAML: {str(error).splitlines()[0]}") from None
        if not roots:
            raise InputError(f"{self.path}:1:1: the file is empty")
        if len(roots) > 1:
            raise InputError(f"{self._at(roots[1])}: a second YAML document begins here; a file holds only one")
        return roots[0]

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
        return isinstance(self.root, yaml.MappingNode) and any(key.value == name for key, _ in self.root.value)

    def given(self, *keys: str | int) -> set[str]:
        """The keys of the mapping at `keys`, or of the nearest one around it."""
        node = self._at_keys(keys)
        return set(self._entries(node)) if isinstance(node, yaml.MappingNode) else set()

    def read(self, kind: type[T], ignore_unknown: bool = False) -> T:
        self._ignore_unknown = ignore_unknown
        return self._convert(self.root, schema.type_info(kind), ())

    def check_format(self, kind: str, known: int) -> None:
        """Before all else, since a later format's new keys would only puzzle."""
        if (version := self.read(_Versioned, ignore_unknown=True).format) not in (None, known):
            raise self.error(("format",), f"this mptp reads {kind} format {known}, not {version}")

    def place(self, *keys: str | int) -> str:
        """File, line and column of the value at `keys`, or of the nearest one around it."""
        return self._at(self._at_keys(keys))

    def _at_keys(self, keys: Keys) -> yaml.Node:
        node = self.root
        for key in keys:
            if isinstance(node, yaml.MappingNode):
                entries = self._entries(node)
                entries = {name.lower(): entry for name, entry in entries.items()} | entries
                node = entries.get(str(key), (node, node))[1]
            elif isinstance(node, yaml.SequenceNode) and isinstance(key, int):
                node = node.value[key]
        return node

    def error(self, keys: Keys, cause: str) -> InputError:
        return InputError(f"{self.place(*keys)}: {cause}")

    def _at(self, item: Any) -> str:
        return f"{self.path}:{item.start_mark.line + 1}:{item.start_mark.column + 1}"

    def _fault(self, node: yaml.Node, keys: Keys, cause: str) -> InputError:
        name = ".".join(key for key in keys if isinstance(key, str))
        return InputError(f"{self._at(node)}: {name}: {cause}" if name else f"{self._at(node)}: {cause}")

    def _expected(self, node: yaml.Node, keys: Keys, what: str) -> InputError:
        if isinstance(node, yaml.ScalarNode):
            return self._fault(
                node, keys, f"expected {what}, found {repr(node.value[:60]) if node.value else 'nothing'}"
            )
        found = f"a list of {len(node.value)}" if isinstance(node, yaml.SequenceNode) else "keys and values"
        return self._fault(node, keys, f"expected {what}, found {found}")

    def _visit(self, node: yaml.Node, depth: int) -> None:
        self._visits += 1
        if self._visits > 2 * limits.WORLD_BYTES or depth > limits.NESTING:
            raise self._fault(node, (), "its aliases expand past the limit on a file's size")

    def _entries(self, node: yaml.Node, depth: int = 0) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        if not isinstance(node, yaml.MappingNode):
            raise self._expected(node, (), "keys and values")
        for key, value in node.value:
            if depth:
                self._visit(key, depth)
            if not isinstance(key, yaml.ScalarNode):
                raise self._expected(key, (), "a name")
            if key.tag.endswith(":merge"):
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    merged = self._entries(source, depth + 1) | merged
            elif key.value in own:
                first = own[key.value][0].start_mark.line + 1
                raise self._fault(key, (), f"duplicate key {key.value!r}; it is also on line {first}")
            else:
                own[key.value] = key, value
        return merged | own

    def _convert(self, node: yaml.Node, kind: schema.Type, keys: Keys) -> Any:
        self._visit(node, len(keys))
        match kind:
            case schema.UnionType(types=options):
                if _is_null(node) and kind.includes_none:
                    return None
                options = tuple(option for option in options if not isinstance(option, schema.NoneType))
                fitting = (option for option in options if isinstance(option, _SHAPES.get(type(node), ())))
                return self._convert(node, next(fitting, options[0]), keys)
            case schema.StructType(cls=struct):
                return struct(**dict(self._fields(node, kind, keys)))
            case schema.DictType(value_type=inner):
                return {k: self._convert(v, inner, (*keys, k)) for k, (_, v) in self._mapping(node, keys).items()}
            case schema.TupleType(item_types=items):
                if not isinstance(node, yaml.SequenceNode) or len(node.value) != len(items):
                    raise self._expected(node, keys, f"a list of {len(items)}")
                return tuple(self._convert(node.value[i], item, (*keys, i)) for i, item in enumerate(items))
            case schema.ListType(item_type=item, min_length=least):
                if _is_null(node) and not least:
                    return []
                if not isinstance(node, yaml.SequenceNode) or len(node.value) < (least or 0):
                    raise self._expected(node, keys, f"a list of at least {least}" if least else "a list")
                return [self._convert(each, item, (*keys, index)) for index, each in enumerate(node.value)]
        return self._scalar(node, kind, keys)

    def _mapping(self, node: yaml.Node, keys: Keys) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode) and not _is_null(node):
            raise self._expected(node, keys, "keys and values")
        return {} if _is_null(node) else self._entries(node)

    def _fields(self, node: yaml.Node, kind: schema.StructType, keys: Keys) -> Iterator[tuple[str, Any]]:
        entries, fields = self._mapping(node, keys), {field.encode_name: field for field in kind.fields}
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
                if word.lower() not in choices:
                    raise self._fault(node, keys, unknown("choice", word, map(str, choices)))
                return word.lower()
            case schema.StrType() if word and "\0" not in word:
                return word
        raise self._expected(node, keys, "true or false" if isinstance(kind, schema.BoolType) else "a word")

    def _number(self, node: yaml.Node, word: str, kind: schema.FloatType | schema.IntType, keys: Keys) -> float:
        value = parse_number(word)
        if value is None:
            raise self._expected(node, keys, "a finite number")
        if isinstance(kind, schema.IntType):
            if not value.is_integer():
                raise self._expected(node, keys, "a whole number")
            value = int(word) if word.isdigit() and len(word) < 30 else int(value)
        for limit, broken, wanted in (
            (kind.gt, operator.le, "above"),
            (kind.ge, operator.lt, "of at least"),
            (kind.lt, operator.ge, "below"),
            (kind.le, operator.gt, "of at most"),
        ):
            if limit is not None and broken(value, limit):
                raise self._expected(node, keys, f"a number {wanted} {limit:g}")
        return value


def _plain_cause(text: str, mark: Any) -> str:
    """For the slips that the parser describes in its own terms."""
    lines = text.split("\n")
    line = lines[mark.line] if mark and mark.line < len(lines) else ""
    character = line[mark.column : mark.column + 1] if line else ""
    if character == "\t" or re.match(r" *\t", line):
        return "this line is indented with a tab; YAML allows only spaces"
    if re.match(r"(<{7}|={7}|>{7})", line) or re.search(r"(?m)^<{7} ", text):
        return "the file holds the marks of a merge conflict"
    if re.search(r'"[^"]*\\', line):
        return "between double quotes a backslash starts an escape; write the path with / or in single quotes"
    if text.lstrip().startswith(("(define", ";")):
        return "this looks like PDDL"
    return f"a value that begins with {character} must be in quotes" if character in ("@", "`", "%") else ""


def _words(node: yaml.Node) -> object:
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    return [item.value if isinstance(item, yaml.ScalarNode) else id(item) for item in items]


def parse_number(word: str) -> float | None:
    """None unless the word is a finite decimal number."""
    return float(word) if _NUMBER.fullmatch(word) and math.isfinite(float(word)) else None


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.tag.endswith(":null")
