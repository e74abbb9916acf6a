"""YAML values that know where they were written."""

from __future__ import annotations

import itertools
from collections.abc import ItemsView, Iterable, Iterator, Sequence, ValuesView
from enum import Enum
from typing import Any, ClassVar, Generic, TypeVar

from ._exceptions import LoadError
from ._host.channel import ask
from .exceptions import LoadErrorReason

TNode = TypeVar("TNode", bound="Node")
TEnum = TypeVar("TEnum", bound=Enum)

#: As a default: the key must be there.
_REQUIRED: Any = object()


class ProvenanceInformation:
    """A place in a file. Its text is asked for only when it is shown, so that a result which does not
    show it stays valid when lines move."""

    def __init__(self, place: int | None) -> None:
        self._place = place

    def __str__(self) -> str:
        return "[synthetic node]" if self._place is None else str(ask("place", place=self._place))


class Node:
    TYPE_NAME: ClassVar[str]

    def __init__(self, place: int | None) -> None:
        self._place = place

    def __str__(self) -> str:
        return f"{self.get_provenance()}: {self.strip_node_info()}"

    @classmethod
    def from_dict(cls, value: dict[str, Any]) -> MappingNode[Any]:
        return _expect(_build(value or {}, itertools.repeat(None)), MappingNode, "value")

    def get_provenance(self) -> ProvenanceInformation:
        return ProvenanceInformation(self._place)

    def clone(self: TNode) -> TNode:
        raise NotImplementedError

    def strip_node_info(self) -> Any:
        """The plain strings, lists and dictionaries."""
        raise NotImplementedError

    def _invalid(self, problem: str) -> LoadError:
        error = LoadError(f"{self.get_provenance()}: {problem}", LoadErrorReason.INVALID_DATA)
        error.place = self._place
        return error


class ScalarNode(Node):
    TYPE_NAME = "scalar"

    def __init__(self, value: str | None, place: int | None, label: str = "value") -> None:
        super().__init__(place)
        self.value = value
        self._label = label

    def clone(self) -> ScalarNode:
        return ScalarNode(self.value and self.value.strip(), self._place, self._label)

    def strip_node_info(self) -> str | None:
        return self.value

    def is_none(self) -> bool:
        return self.value is None

    def as_str(self) -> Any:
        return self.value

    def as_bool(self) -> bool:
        if self.value in ("True", "true", "1", "False", "false", "0"):
            return self.value in ("True", "true", "1")
        raise self._invalid(f"Value of '{self._label}' is not of the expected type 'boolean'")

    def as_int(self) -> int:
        try:
            return int(self.value or "")
        except ValueError:
            raise self._invalid(f"Value of '{self._label}' is not of the expected type 'int'") from None

    def as_enum(self, constraint: type[TEnum]) -> TEnum:
        try:
            return constraint(self.value)
        except ValueError:
            choices = ", ".join(str(member.value) for member in constraint)
            raise self._invalid(f"Value of '{self._label}' should be one of '{choices}'") from None


class SequenceNode(Node, Generic[TNode]):
    TYPE_NAME = "list"

    def __init__(self, items: list[Any], place: int | None) -> None:
        super().__init__(place)
        self._items = items

    def __iter__(self) -> Iterator[TNode]:
        yield from self._items

    def __reversed__(self) -> Iterator[TNode]:
        yield from reversed(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __setitem__(self, index: int, value: object) -> None:
        self._items[index] = _build(value, itertools.repeat(self._items[index]._place))

    def append(self, value: object) -> None:
        self._items.append(_build(value, itertools.repeat(self._place)))

    def clone(self) -> SequenceNode[TNode]:
        return SequenceNode([item.clone() for item in self], self._place)

    def strip_node_info(self) -> list[Any]:
        return [item.strip_node_info() for item in self]

    def as_str_list(self) -> list[str]:
        return [_expect(item, ScalarNode, "list item").as_str() for item in self]

    def node_at(self, index: int, allowed_types: Sequence[type[Node]] | None = None) -> Any:
        return _one_of(self._items[index], allowed_types, f"[{index}]")

    def scalar_at(self, index: int) -> ScalarNode:
        return _expect(self._items[index], ScalarNode, f"[{index}]")

    def sequence_at(self, index: int) -> SequenceNode[Any]:
        return _expect(self._items[index], SequenceNode, f"[{index}]")

    def mapping_at(self, index: int) -> MappingNode[Any]:
        return _expect(self._items[index], MappingNode, f"[{index}]")


class MappingNode(Node, Generic[TNode]):
    """The getters take a default for a missing key. Those that return a container or an enumeration
    pass a default of None through."""

    TYPE_NAME = "dict"

    def __init__(self, entries: dict[str, Any], place: int | None) -> None:
        super().__init__(place)
        self._entries = entries

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __delitem__(self, key: str) -> None:
        del self._entries[key]

    def __setitem__(self, key: str, value: object) -> None:
        self._entries[key] = _build(value, itertools.repeat(self._entries.get(key, self)._place), key)

    def safe_del(self, key: str) -> None:
        self._entries.pop(key, None)

    def keys(self) -> list[str]:
        return list(self._entries)

    def values(self) -> ValuesView[TNode]:
        return self._entries.values()

    def items(self) -> ItemsView[str, TNode]:
        return self._entries.items()

    def clone(self) -> MappingNode[TNode]:
        return MappingNode({key: value.clone() for key, value in self.items()}, self._place)

    def strip_node_info(self) -> dict[str, Any]:
        return {key: value.strip_node_info() for key, value in self.items()}

    def validate_keys(self, valid_keys: Iterable[str]) -> None:
        valid = list(valid_keys)
        for key, value in self.items():
            if key not in valid:
                error = value._invalid(f"Unexpected key: {key}")
                error.hint = ask("suggest", word=key, candidates=valid)
                raise error

    def _lookup(self, key: str, default: object) -> Node:
        if key in self._entries:
            found: Node = self._entries[key]
            return found
        if default is _REQUIRED:
            raise self._invalid(f"Dictionary did not contain expected key '{key}'")
        return _build(default, itertools.repeat(None), key)

    def _gives_none(self, key: str, default: object) -> bool:
        return default is None and key not in self

    def get_node(
        self, key: str, allowed_types: Sequence[type[Node]] | None = None, allow_none: bool = False
    ) -> Any:
        return (
            None
            if allow_none and key not in self
            else _one_of(self._lookup(key, _REQUIRED), allowed_types, key)
        )

    def get_scalar(self, key: str, default: object = _REQUIRED) -> ScalarNode:
        return _expect(self._lookup(key, default), ScalarNode, key)

    def get_mapping(self, key: str, default: object = _REQUIRED) -> Any:
        return (
            None if self._gives_none(key, default) else _expect(self._lookup(key, default), MappingNode, key)
        )

    def get_sequence(
        self, key: str, default: object = _REQUIRED, allowed_types: Sequence[type[Node]] | None = None
    ) -> Any:
        if self._gives_none(key, default):
            return None
        sequence = _expect(self._lookup(key, default), SequenceNode, key)
        for item in sequence:
            _one_of(item, allowed_types, key)
        return sequence

    def get_str(self, key: str, default: object = _REQUIRED) -> Any:
        return self.get_scalar(key, default).as_str()

    def get_bool(self, key: str, default: object = _REQUIRED) -> bool:
        return self.get_scalar(key, default).as_bool()

    def get_int(self, key: str, default: object = _REQUIRED) -> Any:
        scalar = self.get_scalar(key, default)
        return None if default is None and scalar.is_none() else scalar.as_int()

    def get_enum(self, key: str, constraint: type[TEnum], default: object = _REQUIRED) -> Any:
        if key in self or default is _REQUIRED:
            return self.get_scalar(key).as_enum(constraint)
        return None if default is None else constraint(default)

    def get_str_list(self, key: str, default: object = _REQUIRED) -> Any:
        return None if self._gives_none(key, default) else self.get_sequence(key, default).as_str_list()


def _expect(node: Node, wanted: type[TNode], label: str) -> TNode:
    if isinstance(node, wanted):
        return node
    raise node._invalid(f"Value of '{label}' is not of the expected type '{wanted.TYPE_NAME}'")


def _one_of(node: Node, allowed: Sequence[type[Node]] | None, label: str) -> Node:
    if allowed and type(node) not in allowed:
        raise node._invalid(
            f"Value of '{label}' must be a {' or a '.join(each.TYPE_NAME for each in allowed)}"
        )
    return node


def _build(value: object, places: Iterator[int | None], label: str = "value", *, trim: bool = True) -> Node:
    """Makes nodes of plain data, giving each the next place, parents before their children."""
    if isinstance(value, Node):
        return value
    place = next(places)
    if isinstance(value, dict):
        return MappingNode({key: _build(item, places, key, trim=trim) for key, item in value.items()}, place)
    if isinstance(value, (list, tuple)):
        return SequenceNode([_build(item, places, label, trim=trim) for item in value], place)
    if isinstance(value, (str, int)):
        return ScalarNode(str(value).strip() if trim else str(value), place, label)
    if value is None:
        return ScalarNode(None, place, label)
    raise TypeError(f"A node cannot hold a {type(value).__name__}")


def _node_from_daemon(sent: dict[str, Any]) -> MappingNode[Any]:
    """A mapping from the daemon, which numbers its nodes in the same order."""
    return _expect(_build(sent["value"], itertools.count(sent["first"]), trim=False), MappingNode, "value")
