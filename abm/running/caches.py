"""A `functools.cache` with what it holds, which may be from before a global was changed."""

import functools
import gc
from collections.abc import Callable
from typing import Any

import mesa

CachedFunction = type(functools.cache(len))
Entry = tuple[tuple[Any, ...], dict[str, Any], Any]  # arguments, keywords, result


def reduced(cached: Any) -> tuple[Any, ...]:
    """How to pickle it."""
    given: list[Any] = []
    arguments = (cached.__wrapped__, cached.cache_parameters(), given)
    return _empty, arguments, (given, _entries(cached)), None, None, _fill


def _entries(cached: Any) -> list[Entry]:
    before = cached.cache_info()
    # Python shows a cache's keys to the garbage collector only.
    tables = [x for x in gc.get_referents(cached) if type(x) is dict and x is not vars(cached)]
    keys = list(tables[-1]) if before.currsize and tables else []
    calls = [_call(key, cached.cache_parameters()["typed"]) for key in keys]
    # No later replicate can ask about the agents of an earlier one.
    lasting = [(a, k) for a, k in calls if not any(map(_belongs_to_a_run, [*a, *k.values()]))]
    entries = [(a, k, cached(*a, **k)) for a, k in lasting]
    if len(keys) != before.currsize or cached.cache_info().misses != before.misses:
        raise ValueError(f"the cache of {cached.__qualname__} cannot be read")
    return entries


def _call(key: Any, typed: bool) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A key is the arguments, then a bare object and the keywords, then perhaps all their types."""
    parts = key if type(key) is tuple else (key,)
    marks = [index for index, part in enumerate(parts) if type(part) is object]
    if not marks:
        return parts[: len(parts) // (1 + typed)], {}
    arguments, rest = parts[: marks[0]], parts[marks[0] + 1 :]
    if typed:
        rest = rest[: (len(rest) - len(arguments)) // 3 * 2]
    return arguments, dict(zip(rest[0::2], rest[1::2], strict=True))


def _belongs_to_a_run(value: Any) -> bool:
    return isinstance(value, mesa.Agent | mesa.Model | mesa.discrete_space.Cell)


def _empty(function: Callable[..., Any], options: dict[str, Any], given: list[Any]) -> Any:
    @functools.wraps(function)
    def result(*arguments: Any, **keywords: Any) -> Any:
        return given.pop() if given else function(*arguments, **keywords)

    return functools.lru_cache(**options)(result)


def _fill(cached: Any, state: tuple[list[Any], list[Entry]]) -> None:
    given, entries = state
    for arguments, keywords, result in entries:
        given[:] = [result]
        cached(*arguments, **keywords)
    given.clear()
