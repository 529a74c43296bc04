"""Reads ROS 2 parameter files, and finds the parameters that a node would get from them.

The rules are rclcpp's. The keys above `ros__parameters` are joined by slashes into a node's name, which may have the
wildcards `*` and `**`. Those below it are joined by dots into a parameter's name. Of two values, the later counts.
A value is converted only when it is asked for, so the placeholders that a launch file fills in do no harm elsewhere.
"""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import yaml

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.yamlfile import Document

_MARK = "ros__parameters"


class Parameter(NamedTuple):
    """A parameter's value, as it stands in a file."""

    key: str  # the node's own name and the parameter's, such as amcl.alpha1
    document: Document
    value: yaml.Node

    @property
    def place(self) -> str:
        """Its file, line and column."""
        return self.document.place_of(self.value)

    def read(self, kind: Any) -> Any:
        """The value as that type. Raises InputError if it is none."""
        return self.document.read_value(self.value, kind, self.key)

    def error(self, cause: str) -> InputError:
        """An error that points at the value."""
        return InputError(f"{self.place}: {self.key}: {cause}")


Parameters = dict[str, Parameter]
"""One node's parameters, by their dotted names."""


class ParameterFiles:
    """Files that are given to the same nodes, in this order."""

    def __init__(self, documents: Iterable[Document]) -> None:
        self._sections: dict[str, Parameters] = {}  # by the node's full name, which begins with a slash
        for document in documents:
            self._add(document)

    def _add(self, document: Document) -> None:
        is_parameter_file = False
        for count, (keys, value) in enumerate(document.leaves(), 1):
            if count > limits.PARAMETERS:
                raise document.error((), f"it has more than the limit of {limits.PARAMETERS:,} parameters")
            if _MARK not in keys:
                continue
            is_parameter_file = True
            depth = keys.index(_MARK)
            node = [part for key in keys[:depth] for part in key.split("/") if part]
            name = ".".join(keys[depth + 1 :])
            section = self._sections.setdefault("/" + "/".join(node), {})
            section[name] = Parameter(".".join([*node[-1:], name]), document, value)
        if not is_parameter_file:
            raise document.error((), f"this is no ROS 2 parameter file: it has no key `{_MARK}`")

    def namespaces(self, nodes: Collection[str]) -> list[str]:
        """The namespaces in which the files name any of these nodes or all nodes, apart from the root and wildcards."""
        found = set()
        for name in self._sections:
            for node in (*nodes, "**"):
                if name.endswith(f"/{node}"):
                    found.add(name.removesuffix(f"/{node}").removesuffix("/**"))
        return sorted(namespace for namespace in found if namespace and "*" not in namespace)

    def names(self, node: str, namespace: str) -> bool:
        """Whether the files have a section for the node in that namespace which ends in its name, not in a wildcard."""
        return any(name.endswith(f"/{node}") for name in self._sections_for(node, namespace))

    def having(self, name: str) -> list[Parameters]:
        """The sections that have this parameter, for nodes whose own names vary."""
        return [section for section in self._sections.values() if name in section]

    def of(self, node: str, namespace: str) -> Parameters:
        """The parameters of a node in that namespace."""
        parameters: Parameters = {}
        for name in self._sections_for(node, namespace):
            parameters |= self._sections[name]
        return parameters

    def _sections_for(self, node: str, namespace: str) -> list[str]:
        """What is given with no namespace counts too, since Nav2's launch files put the robot's before it."""
        full_names = (f"{namespace}/{node}", f"/{node}")
        return [name for name in self._sections if any(_matches(name, each) for each in full_names)]


def _matches(pattern: str, name: str) -> bool:
    """Whether a node's full name fits a section's. In that, `*` stands for one part and `**` for any number."""
    parts = name.split("/")
    counts = {0}  # how many of the parts the pattern so far can stand for
    for word in pattern.split("/"):
        if word == "**":
            counts = set(range(min(counts), len(parts) + 1))
        else:
            counts = {count + 1 for count in counts if count < len(parts) and word in ("*", parts[count])}
        if not counts:
            return False
    return len(parts) in counts
