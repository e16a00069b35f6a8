"""What a reporter returns, if it is no number, as JSON. Opening a folder must never run code."""

import json
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.errors import InputError

_PAIRS = "[pairs]"  # stands for a dictionary whose keys are not all text


def to_text(value: Any, *, canonical: bool = False) -> str:
    """With `canonical`, all numbers are written as floats, and None as NaN."""

    def plain(item: Any) -> Any:
        item = item.tolist() if isinstance(item, np.ndarray | np.generic) else item
        if item is None or isinstance(item, numbers.Real):
            return (math.nan if item is None else float(item)) if canonical else item
        if isinstance(item, list | tuple):
            return [plain(part) for part in item]
        if isinstance(item, Mapping):
            if all(isinstance(key, str) and key != _PAIRS for key in item):
                return {key: plain(part) for key, part in item.items()}
            return {_PAIRS: [plain(pair) for pair in item.items()]}
        if isinstance(item, str):
            return item
        raise InputError(
            "a run folder holds a reporter's numbers and text, and lists, arrays and dictionaries "
            f"of them, but not a {type(item).__name__}. Convert it, or run without `out`."
        )

    return json.dumps(plain(value), default=float)


def from_text(text: str) -> Any:
    def as_key(key: Any) -> Any:
        return tuple(map(as_key, key)) if isinstance(key, list) else key

    def restored(entry: dict[str, Any]) -> Any:
        return {as_key(key): value for key, value in entry[_PAIRS]} if _PAIRS in entry else entry

    return json.loads(text, object_hook=restored)
