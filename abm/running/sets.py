"""Sets of strings that keep their order on a worker. Each process has an order of its own."""

from collections.abc import Iterator, Sequence
from enum import Enum
from typing import Any


def varies_in_order(thing: Any) -> bool:
    return type(thing) in (set, frozenset) and len(thing) > 1 and all(map(_is_plain, thing))


def _is_plain(item: Any) -> bool:
    if type(item) is tuple:
        return all(map(_is_plain, item))
    return item is None or isinstance(item, str | bytes | int | float | Enum)


def in_order(kind: type, items: list[Any]) -> Any:
    made = (_Set if kind is set else _FrozenSet)(items)
    made.order = items
    return made


class _Ordered:
    order: Sequence[Any] = ()

    def __iter__(self) -> Iterator[Any]:
        present = list(super().__iter__())  # type: ignore[misc]
        return iter(self.order if set(present) == set(self.order) else present)


class _Set(_Ordered, set[Any]):
    pass


class _FrozenSet(_Ordered, frozenset[Any]):
    pass
